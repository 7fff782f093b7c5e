package io.flashfleet.cache;

/** What a disk holds on flash, and its counters since it was attached. */
public record DiskStats(
    long cachedBytes,
    long dirtyBytes,
    long readHitBytes,
    long readMissBytes,
    long writtenBytes,
    long flashWrittenBytes,
    long backendReadBytes,
    long backendWrittenBytes,
    long checksumErrors,
    JournalStats journal) {}
