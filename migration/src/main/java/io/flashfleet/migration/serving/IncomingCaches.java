package io.flashfleet.migration.serving;

import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.transfer.DiskAccess;
import java.io.IOException;
import java.util.function.BiFunction;
import org.jspecify.annotations.Nullable;

/** Keeps the {@link IncomingCache} of a disk's latest move to this host. */
public final class IncomingCaches {
  private final DiskExport export;
  private final BiFunction<MoveAttempt, DiskAccess, IncomingCache> factory;
  private volatile @Nullable IncomingCache latest;
  private @Nullable GuestDevice deviceOfLatest;

  IncomingCaches(DiskExport export, BiFunction<MoveAttempt, DiskAccess, IncomingCache> factory) {
    this.export = export;
    this.factory = factory;
  }

  /** The copying for the latest move since the agent started, finished or not. */
  public @Nullable IncomingCache latest() {
    return latest;
  }

  /** The copying for a move, which is begun if need be. The caller holds the control lock. */
  public IncomingCache of(MoveAttempt move) throws IOException {
    IncomingCache current = latest;
    GuestDevice live = export.liveDevice();
    // The copying stops for good when its device is shut, and from then on counts no loans.
    if (current == null || !current.move().id().equals(move.id()) || live != deviceOfLatest) {
      current = factory.apply(move, live);
      latest = current;
      deviceOfLatest = live;
    }
    return current;
  }

  /** The dirty data that is still on former owners' flash. */
  public long remoteDirtyBytes() {
    return latest instanceof IncomingCache current ? current.remoteDirtyBytes() : 0;
  }
}
