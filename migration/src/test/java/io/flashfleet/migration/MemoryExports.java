package io.flashfleet.migration;

import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** Exports that a test uses directly, in place of an NBD server. */
final class MemoryExports implements Exports {
  private final Map<String, BlockDevice> devices = new ConcurrentHashMap<>();
  private final Set<String> used;
  private volatile boolean connected = true;

  /** {@code used} names the disks that a VM on this host has open. */
  MemoryExports(Set<String> used) {
    this.used = used;
  }

  /** Leaves the VMs as they are after an agent's restart, until their guests' next requests. */
  void dropConnections() {
    connected = false;
  }

  BlockDevice device(String disk) throws IOException {
    BlockDevice device = devices.get(disk);
    if (device == null) {
      throw new IOException(disk + " is not exported");
    }
    return device;
  }

  @Override
  public void export(String disk, BlockDevice device) {
    if (devices.putIfAbsent(disk, device) != null) {
      throw new AssertionError(disk + " is exported twice");
    }
  }

  @Override
  public void unexport(String disk) {
    devices.remove(disk);
  }

  @Override
  public int clientCount(String disk) {
    return connected && isInUse(disk) && devices.containsKey(disk) ? 1 : 0;
  }

  @Override
  public boolean isInUse(String disk) {
    return used.contains(disk);
  }
}
