package io.flashfleet.migration;

import io.flashfleet.storage.BlockDevice;
import java.io.IOException;

/** Where a host's disks are offered to guests. */
public interface Exports {
  void export(String disk, BlockDevice device) throws IOException;

  /**
   * Disconnects the disk's clients, and waits for their requests. Does nothing if it is unknown.
   */
  void unexport(String disk);

  int clientCount(String disk);

  /** Whether the disk has a client, or a VM on this host that may connect at any moment. */
  boolean isInUse(String disk);

  /** Whether the hook lists a VM on the disk. */
  default boolean hasVm(String disk) throws IOException {
    return false;
  }
}
