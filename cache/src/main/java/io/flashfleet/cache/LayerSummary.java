package io.flashfleet.cache;

/**
 * What flash holds of one image.
 *
 * @param origin what the disk was attached with, or the location of a shared layer
 * @param isFrozen whether this host has given up the right to write the image
 * @param isShared whether it is a read-only layer under any number of disks
 */
public record LayerSummary(
    String name,
    String origin,
    long cachedBytes,
    long dirtyBytes,
    boolean isFrozen,
    boolean isShared) {}
