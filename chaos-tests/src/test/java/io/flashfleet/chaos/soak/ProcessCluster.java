package io.flashfleet.chaos.soak;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.util.HashMap;
import java.util.Map;

/** Runs each daemon as a plain process, in a network namespace of its own. */
final class ProcessCluster implements Cluster {
  static final Factory FACTORY = (_, product) -> new ProcessCluster(product);

  private final Installation product;
  private final Namespace networkSwitch;
  private final Map<Node, Namespace> hosts = new HashMap<>();
  private final Map<Node, Process> processes = new HashMap<>();
  private boolean closed;

  private ProcessCluster(Installation product) throws IOException {
    this.product = product;
    networkSwitch = Namespace.empty();
    networkSwitch.run("ip", "link", "add", "switch", "up", "type", "bridge");
    networkSwitch.run("ip", "address", "add", NETWORK + "1/24", "dev", "switch");
  }

  @Override
  public synchronized void start(Node node) throws IOException {
    if (closed) {
      throw new IOException("the cluster is closed");
    }
    if (!hosts.containsKey(node)) {
      hosts.put(node, Namespace.empty());
      plugIn(hosts.get(node), node);
    }
    processes.put(node, new ProcessBuilder(hosts.get(node).enter(node.command(product))).start());
  }

  private void plugIn(Namespace host, Node node) {
    networkSwitch.run(
        "ip", "link", "add", node, "type", "veth", "peer", "name", "eth0", "netns", host.pid());
    networkSwitch.run("ip", "link", "set", node, "master", "switch", "up");
    host.run("ip", "address", "add", node.address() + "/24", "dev", "eth0");
    host.run("ip", "link", "set", "eth0", "up");
  }

  @Override
  public synchronized void signal(Node node, String signal) {
    if (!isRunning(node)) {
      throw new Violation(node + " has ended by itself");
    }
    Tools.run("bash", "-c", "kill -s \"$0\" \"$1\"", signal, processes.get(node).pid());
  }

  @Override
  public synchronized boolean isRunning(Node node) {
    return processes.containsKey(node) && processes.get(node).isAlive();
  }

  @Override
  public Namespace networkSwitch() {
    return networkSwitch;
  }

  @Override
  public synchronized void close() {
    closed = true;
    processes.values().forEach(process -> process.destroyForcibly().onExit().join());
    hosts.values().forEach(Namespace::close);
    networkSwitch.close();
  }
}
