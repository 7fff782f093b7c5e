package io.flashfleet.migration;

import io.flashfleet.storage.StorageException;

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

  /** Reads a strategy that another agent named. */
  static Strategy named(String name) throws StorageException {
    try {
      return valueOf(name);
    } catch (IllegalArgumentException e) {
      throw new StorageException(
          StorageException.Kind.UNSUPPORTED,
          "this release has no strategy " + name + "; choose another, or upgrade Flashfleet",
          e);
    }
  }
}
