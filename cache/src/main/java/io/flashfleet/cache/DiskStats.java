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
    JournalStats journal) {
  public static final DiskStats NONE = new DiskStats(0, 0, 0, 0, 0, 0, 0, 0, 0, JournalStats.NONE);

  /** Adds the counters of an earlier attachment of the same disk. */
  public DiskStats plusCounters(DiskStats earlier) {
    return new DiskStats(
        cachedBytes,
        dirtyBytes,
        readHitBytes + earlier.readHitBytes,
        readMissBytes + earlier.readMissBytes,
        writtenBytes + earlier.writtenBytes,
        flashWrittenBytes + earlier.flashWrittenBytes,
        backendReadBytes + earlier.backendReadBytes,
        backendWrittenBytes + earlier.backendWrittenBytes,
        checksumErrors + earlier.checksumErrors,
        new JournalStats(
            journal.found(),
            journal.writtenBytes() + earlier.journal.writtenBytes(),
            journal.backendWrittenBytes() + earlier.journal.backendWrittenBytes(),
            journal.savedFlashBytes() + earlier.journal.savedFlashBytes()));
  }
}
