package io.flashfleet.agent;

import io.flashfleet.agent.libvirt.Placeholder;
import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.migration.Exports;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.nbd.NbdServer;
import java.io.IOException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Puts disks on the NBD socket, and knows who uses them. */
record NbdExports(NbdServer server, RunningVms vms) implements Exports {
  private static final Logger LOG = LoggerFactory.getLogger(NbdExports.class);

  @Override
  public void export(String disk, BlockDevice device) throws IOException {
    server.export(disk, device);
    server.exportUnlisted(Placeholder.exportOf(disk), new Placeholder(device));
  }

  @Override
  public void unexport(String disk) {
    server.unexport(Placeholder.exportOf(disk));
    server.unexport(disk);
  }

  @Override
  public int clientCount(String disk) {
    return server.clientCount(disk);
  }

  /** An idle QEMU does not reconnect after a restart, so a VM that the hook lists counts too. */
  @Override
  public boolean isInUse(String disk) {
    try {
      return clientCount(disk) > 0 || hasVm(disk);
    } catch (IOException e) {
      LOG.warn("Taking {} to be in use, since the list of VMs failed: {}", disk, e.getMessage());
      return true;
    }
  }

  @Override
  public boolean hasVm(String disk) throws IOException {
    return vms.userOf(disk).isPresent();
  }
}
