package io.flashfleet.migration;

import org.jspecify.annotations.Nullable;

/**
 * A move of a disk to or from this host. Its counters restart with the agent.
 *
 * @param rate the limit in bytes a second; 0 is none
 * @param copiedBytes what has travelled in the background
 * @param remainingBytes what is known to be still to come in the background
 * @param remoteDirtyBytes dirty data that is still on former owners' flash
 * @param pauseNs how long the handover held up guest I/O on this host
 */
public record MigrationInfo(
    String disk,
    String source,
    String destination,
    Strategy strategy,
    Phase phase,
    long rate,
    long copiedBytes,
    long onDemandBytes,
    long remainingBytes,
    long remoteDirtyBytes,
    long pauseNs,
    long elapsedNs,
    @Nullable String problem) {

  /** How far a move has come. */
  public enum Phase {
    /** The source is still the owner. */
    PRE_COPY,
    /** Dirty blocks are following the disk. */
    DIRTY,
    /** The working set is following the disk. */
    WARM_UP,
    /** Dirty blocks remain on the source, and come only when asked for. */
    ON_DEMAND,
    DONE,
    CANCELLED
  }
}
