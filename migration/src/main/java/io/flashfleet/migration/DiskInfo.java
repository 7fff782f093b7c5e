package io.flashfleet.migration;

import io.flashfleet.cache.DiskStats;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.migration.state.DiskSpec;
import org.jspecify.annotations.Nullable;

/**
 * A disk as this host sees it.
 *
 * @param owner the owner, or for a disk that has moved, the agent that it moved to
 * @param remoteDirtyBytes dirty data that is still on former owners' flash
 * @param problem what needs an operator, with its remedy
 * @param isHandedBack whether the image is closed, and free for the operator's tools
 * @param isClaimInRegistry whether the image has no place for a claim beside it
 */
public record DiskInfo(
    DiskSpec spec,
    String owner,
    long epoch,
    State state,
    long sizeBytes,
    int clients,
    DiskStats stats,
    DiskDemand demand,
    long remoteDirtyBytes,
    Protection protection,
    @Nullable String problem,
    boolean isHandedBack,
    boolean isClaimInRegistry) {
  @Deprecated
  public DiskInfo(
      DiskSpec spec,
      String owner,
      long epoch,
      State state,
      long sizeBytes,
      int clients,
      DiskStats stats,
      DiskDemand demand,
      long remoteDirtyBytes,
      Protection protection,
      @Nullable String problem) {
    this(
        spec,
        owner,
        epoch,
        state,
        sizeBytes,
        clients,
        stats,
        demand,
        remoteDirtyBytes,
        protection,
        problem,
        false,
        false);
  }

  /** This host's part in the disk's life. */
  public enum State {
    OWNED,
    /** Owned here, and expected by another agent. */
    OUTGOING,
    /** Expected here, and still owned by another agent. */
    INCOMING,
    /** Handed over. This host is at most a source of cached blocks. */
    MOVED,
    /** Owned here, but not served. */
    FAILED
  }
}
