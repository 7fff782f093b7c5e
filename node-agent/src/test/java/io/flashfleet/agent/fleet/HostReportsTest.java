package io.flashfleet.agent.fleet;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.flashfleet.agent.libvirt.Vm;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.VmReport;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.Test;

class HostReportsTest {
  @Test
  void aVmsDisksCountTogetherWhereTheyAreOwned() {
    List<VmReport> reports =
        HostReports.group(
            List.of(
                disk("root", Disk.State.STATE_OWNED, 10, 1),
                disk("data", Disk.State.STATE_OWNED, 5, 1),
                disk("coming", Disk.State.STATE_INCOMING, 7, 1),
                disk("going", Disk.State.STATE_OUTGOING, 8, 1),
                disk("gone", Disk.State.STATE_MOVED, 9, 0),
                disk("idle", Disk.State.STATE_OWNED, 2, 0),
                disk("plain", Disk.State.STATE_OWNED, 3, 1)),
            List.of(vm("web", "root", "data"), vm("in", "coming"), vm("out", "going")));
    assertThat(reports)
        .extracting(VmReport::getName, VmReport::getDemandBytes, VmReport::getHeld)
        .containsExactly(
            tuple("web", 15L, ""),
            tuple("out", 8L, "is migrating"),
            tuple("disk:idle", 2L, ""),
            tuple("disk:plain", 3L, "has a client that libvirt does not manage"));
  }

  private static Vm vm(String name, String... disks) {
    return new Vm(name, new UUID(0, name.hashCode()), 1 << 30, List.of(disks));
  }

  private static Disk disk(String name, Disk.State state, long demandBytes, int clients) {
    return Disk.newBuilder()
        .setName(name)
        .setState(state)
        .setDemandBytes(demandBytes)
        .setClients(clients)
        .build();
  }
}
