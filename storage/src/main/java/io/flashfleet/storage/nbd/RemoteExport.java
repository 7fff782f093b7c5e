package io.flashfleet.storage.nbd;

/**
 * What a server said of an export.
 *
 * @param size how much of it can be reached in multiples of {@code minimumBlock}
 * @param hasBlockStatus whether {@code base:allocation} is the one selected context
 */
record RemoteExport(
    long size, int flags, int minimumBlock, int maxPayload, boolean hasBlockStatus) {
  boolean offers(int feature) {
    return (flags & feature) == feature;
  }

  /** Whether a server that came back has the limits and features that {@code earlier} had. */
  boolean canStandInFor(RemoteExport earlier, boolean writable) {
    int needed =
        Protocol.SEND_FLUSH
            | Protocol.SEND_TRIM
            | Protocol.SEND_WRITE_ZEROES
            | Protocol.SEND_FAST_ZERO;
    return minimumBlock <= Math.max(earlier.minimumBlock, 512)
        && maxPayload >= earlier.maxPayload
        && (hasBlockStatus || !earlier.hasBlockStatus)
        && (!writable || (offers(earlier.flags & needed) && !offers(Protocol.READ_ONLY)))
        && (!writable || offers(Protocol.SEND_FLUSH) == earlier.offers(Protocol.SEND_FLUSH));
  }
}
