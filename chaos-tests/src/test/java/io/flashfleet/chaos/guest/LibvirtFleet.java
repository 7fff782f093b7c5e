package io.flashfleet.chaos.guest;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.DaemonProcess;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** libvirt hosts, each with an agent and the hook. The first also has the coordinator. */
public final class LibvirtFleet implements AutoCloseable {
  /** Where QEMU finds its agent, on every host. */
  public static final Path SOCKET = Path.of("/run/flashfleet/nbd.sock");

  private final LibvirtHosts hosts;
  private final List<AgentProcess> agents = new ArrayList<>();
  private DaemonProcess coordinator;

  private LibvirtFleet(LibvirtHosts hosts) {
    this.hosts = hosts;
  }

  /** Starts agents named agent1 and onwards, whose image root is the directory. */
  public static LibvirtFleet start(Path directory, int count) throws IOException {
    return start(directory, count, "64M");
  }

  public static LibvirtFleet start(Path directory, int count, String flashSize) throws IOException {
    LibvirtFleet fleet = new LibvirtFleet(LibvirtHosts.start(directory, count));
    try {
      String zookeeper = fleet.startCoordinator(directory.resolve("coordinator"));
      for (int i = 0; i < count; i++) {
        LibvirtHost host = fleet.host(i);
        AgentProcess agent = AgentProcess.in(directory, "agent" + (i + 1)).prefix(host.prefix());
        fleet.agents.add(agent.flashSize(flashSize));
        agent.flags("--socket", host.runDirectory().resolve(SOCKET.getFileName()));
        agent.fleet(zookeeper).flags("--listen", host.address() + ":7100").start();
        agent.cli("hook", "install", "--hooks-dir", host.hooksDirectory(), "--socket", SOCKET);
        host.restartLibvirtd();
      }
      return fleet;
    } catch (IOException | RuntimeException | AssertionError e) {
      fleet.close();
      throw e;
    }
  }

  public LibvirtHost host(int index) {
    return hosts.get(index);
  }

  public AgentProcess agent(int index) {
    return agents.get(index);
  }

  /** Runs {@code flashfleet libvirt} with these words on a host. */
  public Tools.Result libvirt(int index, Object... words) {
    List<Object> all = new ArrayList<>(List.of("libvirt"));
    all.addAll(List.of(words));
    all.addAll(List.of("--connect", host(index).uri(), "--socket", SOCKET));
    return agent(index).attempt(all.toArray());
  }

  @Override
  public void close() {
    hosts.close();
    agents.forEach(AgentProcess::close);
    if (coordinator != null) {
      coordinator.close();
    }
  }

  private String startCoordinator(Path home) {
    String address = host(0).address();
    String zookeeper = address + ":2181";
    coordinator =
        DaemonProcess.start(
            home.resolve("log"),
            host(0).prefix(),
            "coordinator",
            "--state-dir=" + home.resolve("state"),
            "--listen=" + address + ":7200",
            "--embedded-zookeeper=" + zookeeper,
            "--insecure");
    return zookeeper;
  }
}
