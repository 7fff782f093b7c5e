package io.flashfleet.migration;

import io.flashfleet.Internal;
import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.Migration;

/** How much of its cache follows a disk to another host. */
public enum Strategy {
  /** The source drains before the handover, and the destination starts cold. */
  DRAIN,
  /** Dirty blocks stay on the source until the guest reads them, or the disk is drained. */
  ON_DEMAND,
  /** Dirty blocks also follow in the background. */
  DIRTY,
  /** So does the working set, starting before the handover. */
  WORKING_SET;

  /** Reads a strategy that another agent sent. */
  @Internal
  public static Strategy of(Migration.Strategy sent) throws StorageException {
    for (Strategy strategy : values()) {
      if (strategy.encode() == sent) {
        return strategy;
      }
    }
    throw new StorageException(
        StorageException.Kind.UNSUPPORTED,
        "this release does not know the move's strategy; choose another, or upgrade Flashfleet");
  }

  @Internal
  public Migration.Strategy encode() {
    return Migration.Strategy.valueOf("STRATEGY_" + name());
  }
}
