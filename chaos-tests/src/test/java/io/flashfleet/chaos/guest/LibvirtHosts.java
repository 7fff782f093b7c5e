package io.flashfleet.chaos.guest;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** Up to nine libvirt hosts on a private network, whose switch is in the first one. */
public final class LibvirtHosts implements AutoCloseable {
  private final List<LibvirtHost> hosts = new ArrayList<>();

  private LibvirtHosts() {}

  public static LibvirtHosts start(Path directory, int count) throws IOException {
    Tools.find("libvirtd");
    LibvirtHosts started = new LibvirtHosts();
    try {
      for (int number = 1; number <= count; number++) {
        LibvirtHost host = new LibvirtHost(directory, number);
        started.hosts.add(host);
        started.plugIn(host, "port" + number);
        host.startLibvirtd();
      }
      for (LibvirtHost host : started.hosts) {
        host.awaitLibvirtd();
      }
      return started;
    } catch (IOException | RuntimeException | AssertionError e) {
      started.close();
      throw e;
    }
  }

  /** Returns a host, counting from 0. Its network card is {@code eth0}. */
  public LibvirtHost get(int index) {
    return hosts.get(index);
  }

  @Override
  public void close() {
    hosts.forEach(LibvirtHost::kill);
  }

  private void plugIn(LibvirtHost host, String port) {
    String ip = Tools.find("ip");
    LibvirtHost first = hosts.getFirst();
    if (host == first) {
      first.run(ip, "link", "add", "switch", "up", "type", "bridge");
    }
    first.run(ip, "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", host.pid());
    first.run(ip, "link", "set", port, "master", "switch", "up");
    host.run(ip, "address", "add", host.address() + "/24", "dev", "eth0");
    host.run(ip, "link", "set", "eth0", "up");
    host.run(ip, "link", "set", "lo", "up");
  }
}
