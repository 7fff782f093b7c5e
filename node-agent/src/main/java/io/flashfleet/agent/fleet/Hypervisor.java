package io.flashfleet.agent.fleet;

import io.flashfleet.agent.admin.HostView;
import io.flashfleet.agent.boot.BootCaches;
import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.agent.libvirt.Virsh;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.DiskHost;
import io.flashfleet.migration.MoveOptions;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.VmReport;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The real host: its agent's disks, and its libvirt. */
public final class Hypervisor implements LocalHost {
  /** The label that says how other hosts reach this one's libvirt. */
  private static final String LIBVIRT_URI = "libvirt-uri";

  /** The label that says how the agent reaches its own libvirt. */
  private static final String LIBVIRT_CONNECT = "libvirt-connect";

  private static final Set<Migration.Phase> ENDED =
      Set.of(Migration.Phase.PHASE_DONE, Migration.Phase.PHASE_CANCELLED);

  private static final Path MEMINFO = Path.of("/proc/meminfo");
  private static final Pattern AVAILABLE = Pattern.compile("(?m)^MemAvailable: +(\\d+) kB$");

  private final HostView view;
  private final DiskHost disks;
  private final FlashCache cache;
  private final BootCaches bootCaches;
  private final RunningVms vms;
  private final Map<String, String> labels;

  public Hypervisor(
      HostView view,
      DiskHost disks,
      FlashCache cache,
      BootCaches bootCaches,
      RunningVms vms,
      Map<String, String> labels) {
    this.view = view;
    this.disks = disks;
    this.cache = cache;
    this.bootCaches = bootCaches;
    this.vms = vms;
    this.labels = labels;
  }

  @Override
  public HostReport report() throws IOException {
    AgentStatus status = view.status();
    String host = status.getAddress().substring(0, status.getAddress().lastIndexOf(':'));
    HostReport.Builder report =
        HostReport.newBuilder()
            .setName(status.getName())
            .setAddress(status.getAddress())
            .setLibvirtUri(labels.getOrDefault(LIBVIRT_URI, "qemu+tls://" + host + "/system"))
            .setCapacityBytes(status.getCapacityBytes())
            .setUsedBytes(status.getUsedBytes())
            .setDirtyBytes(status.getDirtyBytes())
            .setFreeMemoryBytes(availableMemoryBytes())
            .addAllWarmBases(bootCaches.warmBases())
            .addAllVms(HostReports.group(view.disks(), vms.list()));
    view.migrations().getMigrationsList().stream()
        .filter(migration -> migration.getDestination().equals(status.getName()))
        .filter(migration -> !ENDED.contains(migration.getPhase()))
        .forEach(report::addMigrations);
    if (cache.failure() != null) {
      report.setProblem("its flash has failed");
    }
    return report.build();
  }

  @Override
  public void move(VmReport vm, MoveOrder order) throws IOException {
    if (vm.getName().equals(HostReports.DISK_PREFIX + vm.getDisks(0))) {
      disks.move(vm.getDisks(0), order.getTo(), MoveOptions.DEFAULTS);
      return;
    }
    // The URI comes from another agent. Other forms of libvirt URI can name a program to run here.
    if (!order
        .getLibvirtUri()
        .matches("qemu(\\+(tls|tcp|ssh))?://[\\w\\[][\\w.:@\\[\\]-]*/system")) {
      throw new IOException(
          "%s gives no usable libvirt URI; set its --label %s=qemu+tls://HOST/system (or tcp, ssh)"
              .formatted(order.getTo(), LIBVIRT_URI));
    }
    new Virsh(labels.getOrDefault(LIBVIRT_CONNECT, Virsh.SYSTEM))
        .migrate(vm.getName(), order.getLibvirtUri(), Duration.ofMillis(order.getTimeoutMs()));
  }

  /** Returns what the kernel could give out without swapping, reclaimable caches included. */
  static long availableMemoryBytes() throws IOException {
    Matcher available = AVAILABLE.matcher(Files.readString(MEMINFO));
    if (!available.find()) {
      throw new IOException(MEMINFO + " does not give MemAvailable");
    }
    return Long.parseLong(available.group(1)) * 1024;
  }
}
