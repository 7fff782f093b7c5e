package io.flashfleet.cache;

/**
 * The state of a host's flash.
 *
 * @param capacityBytes the room for data, which is the flash less its metadata
 * @param flashWrittenBytes since the cache was opened, metadata included
 */
public record CacheStats(
    long capacityBytes,
    long usedBytes,
    long dirtyBytes,
    long flashWrittenBytes,
    long indexMemoryBytes) {}
