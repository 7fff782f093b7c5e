package io.flashfleet.chaos.soak;

import com.google.common.io.Closer;
import io.flashfleet.cli.Main;
import io.flashfleet.storage.Tools;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.zookeeper.server.quorum.QuorumPeerMain;

/** Three agents, two coordinators, three ZooKeeper servers, and the network between them. */
final class Site implements Closeable {
  /** ZooKeeper cuts every session down to this. */
  static final int SESSION_MS = 6000;

  static final int TICK_MS = 500;

  private static final int PORT = 7400;

  final List<Node> agents = new ArrayList<>();
  final List<Node> coordinators = new ArrayList<>();
  final List<Node> zookeepers = new ArrayList<>();
  final Waits waits;
  private final Path directory;
  private final Closer resources = Closer.create();
  private final Map<Node, LoopFlash> flashes = new HashMap<>();
  private SharedStorage storage;
  private Installation installation;
  private Cluster cluster;

  Site(Path directory, Waits waits) {
    this.directory = directory;
    this.waits = waits;
  }

  void open(Cluster.Factory factory, Product product) throws IOException {
    Tools.find("nft");
    storage = resources.register(new SharedStorage(directory.resolve("images")));
    describeZooKeepers();
    String ensemble =
        zookeepers.stream().map(node -> node.address() + ":2181").collect(Collectors.joining(","));
    for (int i = 1; i <= 3; i++) {
      describeAgent(i, ensemble);
    }
    for (int i = 1; i <= 2; i++) {
      Path home = Files.createDirectory(directory.resolve("coordinator" + i));
      List<String> program = daemon("coordinator", home, 30 + i, ensemble);
      coordinators.add(node(home, 30 + i, program, Optional.empty()));
    }
    Files.write(
        directory.resolve("hosts"), all().stream().map(n -> n.address() + " " + n).toList());
    Path root = Files.createDirectory(directory.resolve("root"));
    resources.register(() -> Tools.run("rm", "-r", root));
    installation = Installation.of(product, root.resolve("flashfleet"));
    cluster = factory.open(directory, installation);
    resources.register(cluster::close);
    Namespace network = cluster.networkSwitch();
    network.run("nft", "add table bridge faults");
    network.run("nft", "add chain bridge faults cuts { type filter hook forward priority 0; }");
    reconnectAll();
    start(all());
  }

  private void describeZooKeepers() throws IOException {
    for (int id = 1; id <= 3; id++) {
      Path home = Files.createDirectory(directory.resolve("zookeeper" + id));
      Files.writeString(home.resolve("myid"), Integer.toString(id));
      List<String> lines = new ArrayList<>(List.of("dataDir=" + home, "clientPort=2181"));
      lines.addAll(List.of("tickTime=" + TICK_MS, "maxSessionTimeout=" + SESSION_MS));
      lines.addAll(List.of("initLimit=40", "syncLimit=12"));
      lines.addAll(List.of("admin.enableServer=false", "preAllocSize=1024"));
      for (int peer = 1; peer <= 3; peer++) {
        lines.add("server.%d=%s%d:2888:3888".formatted(peer, Cluster.NETWORK, 20 + peer));
      }
      Path settings = Files.write(home.resolve("zoo.cfg"), lines);
      List<String> program = List.of(QuorumPeerMain.class.getName(), settings.toString());
      zookeepers.add(node(home, 20 + id, program, Optional.empty()));
    }
  }

  private void describeAgent(int number, String ensemble) throws IOException {
    Path home = Files.createDirectory(directory.resolve("agent" + number));
    LoopFlash flash = resources.register(new LoopFlash(home.resolve("flash")));
    List<String> program = daemon("agent", home, 10 + number, ensemble);
    program.addAll(List.of("--name=agent" + number, "--label=rack=" + number));
    program.addAll(List.of("--flash=" + flash.device(), "--image-root=" + storage.directory));
    program.add("--socket=" + home.resolve("nbd.sock"));
    program.add("--admin-socket=" + home.resolve("admin.sock"));
    agents.add(node(home, 10 + number, program, Optional.of(flash.device())));
    flashes.put(agents.getLast(), flash);
  }

  private static List<String> daemon(String command, Path home, int host, String ensemble) {
    List<String> words = new ArrayList<>(List.of(Main.class.getName(), command, "--insecure"));
    words.addAll(List.of("--state-dir=" + home.resolve("state"), "--zookeeper=" + ensemble));
    words.add("--listen=" + Cluster.NETWORK + host + ":" + PORT);
    return words;
  }

  private static Node node(Path home, int host, List<String> program, Optional<Path> device) {
    return new Node(home.getFileName().toString(), Cluster.NETWORK + host, home, program, device);
  }

  List<Node> all() {
    return Stream.of(zookeepers, agents, coordinators).flatMap(List::stream).toList();
  }

  SharedStorage storage() {
    return storage;
  }

  LoopFlash flash(Node agent) {
    return flashes.get(agent);
  }

  /** Starts those that are not running, and waits until the agents among them are ready. */
  void start(List<Node> nodes) {
    waits.forAll("a start", nodes, this::startOne);
  }

  private void startOne(Node node) throws IOException {
    if (!isRunning(node)) {
      Files.write(node.out(), new byte[0]);
      cluster.start(node);
    }
    if (agents.contains(node)) {
      awaitReady(node);
    }
  }

  void awaitReady(Node node) {
    waits.retry(
        node + " to be ready",
        () -> {
          assertRunning(node);
          Waits.expect(Files.readString(node.out()).contains("ready\n"), "it is not");
        });
  }

  void assertRunning(Node node) throws IOException {
    if (!isRunning(node)) {
      List<String> log = Files.readAllLines(node.home().resolve("log"));
      List<String> last = log.subList(Math.max(0, log.size() - 10), log.size());
      throw new Violation(node + " has ended by itself:\n" + String.join("\n", last));
    }
  }

  /** A failed assertion may end only a background thread. */
  void assertNoFailedAssertion(Node node) throws IOException {
    String log = Files.readString(node.home().resolve("log"));
    int at = log.indexOf(AssertionError.class.getName());
    if (at >= 0) {
      String excerpt = log.substring(at).lines().limit(10).collect(Collectors.joining("\n"));
      throw new Violation("an assertion failed in " + node + ":\n" + excerpt);
    }
  }

  boolean isRunning(Node node) {
    return cluster.isRunning(node);
  }

  void signal(Node node, String signal) {
    cluster.signal(node, signal);
  }

  /** Kills daemons all at once. */
  void kill(List<Node> nodes) {
    waits.forAll("a kill", nodes, node -> end(node, "KILL"));
  }

  /** Sends a signal that ends a daemon, and waits for that. */
  void end(Node node, String signal) {
    signal(node, signal);
    waits.retry(node + " to end", () -> Waits.expect(!isRunning(node), "it runs"));
  }

  /** Drops every packet that goes from one group to the other, but not those that come back. */
  void cut(List<Node> from, List<Node> to) {
    String rule = "ip saddr %s ip daddr %s drop".formatted(addresses(from), addresses(to));
    cluster.networkSwitch().run("nft", "add rule bridge faults cuts " + rule);
  }

  private static String addresses(List<Node> nodes) {
    return nodes.stream().map(Node::address).collect(Collectors.joining(", ", "{ ", " }"));
  }

  void reconnectAll() {
    cluster.networkSwitch().run("nft", "flush chain bridge faults cuts");
  }

  /** Runs a command against a coordinator, from inside the network. */
  Tools.Result ask(Node coordinator, String... words) {
    List<String> command = installation.java();
    command.addAll(List.of(Main.class.getName(), "--insecure"));
    command.add("--coordinator=" + coordinator.address() + ":" + PORT);
    command.addAll(List.of(words));
    return Tools.attempt(cluster.networkSwitch().enter(command).toArray());
  }

  @Override
  public void close() throws IOException {
    resources.close();
  }
}
