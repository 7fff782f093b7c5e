package io.flashfleet.agent.fleet;

import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.VmReport;
import java.io.IOException;

/** What coordinators see of this host, and what they can have it do. */
public interface LocalHost {
  HostReport report() throws IOException;

  /** Moves a VM that {@link #report} lists, with its disks, and returns when it has gone. */
  void move(VmReport vm, MoveOrder order) throws IOException;
}
