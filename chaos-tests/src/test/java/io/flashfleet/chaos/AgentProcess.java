package io.flashfleet.chaos;

import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.grpc.ManagedChannel;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.net.Proxy;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/** A real agent process, which can be killed and started again on the same files. */
public final class AgentProcess implements AutoCloseable {
  private final String name;
  private final Path directory;
  private final Map<String, Object> defaults = new LinkedHashMap<>();
  private final List<Object> flags = new ArrayList<>();
  private List<String> prefix = List.of();
  private String launcher = Flashfleet.launcher();
  private DaemonProcess process;
  private ManagedChannel channel;

  private AgentProcess(Path parent, String name) {
    this.name = name;
    this.directory = parent.resolve(name);
    defaults.put("--name", name);
    defaults.put("--state-dir", directory.resolve("state"));
    defaults.put("--flash", directory.resolve("flash"));
    defaults.put("--flash-size", "64M");
    defaults.put("--socket", directory.resolve("nbd.sock"));
    defaults.put("--admin-socket", directory.resolve("admin.sock"));
    defaults.put("--image-root", parent);
    defaults.put("--http", "127.0.0.1:" + Flashfleet.freePort());
  }

  /** Prepares an agent whose files are in {@code parent/name}, with {@code parent} as its root. */
  public static AgentProcess in(Path parent, String name) {
    return new AgentProcess(parent, name);
  }

  public AgentProcess imageRoot(Path root) {
    return flags("--image-root", root);
  }

  public AgentProcess flashSize(String size) {
    return flags("--flash-size", size);
  }

  /** Joins a ZooKeeper ensemble, and listens on loopback in plain text. */
  public AgentProcess fleet(String zookeeperHosts) {
    defaults.put("--listen", "127.0.0.1:" + Flashfleet.freePort());
    return flags("--zookeeper", zookeeperHosts, "--insecure");
  }

  /** Adds flags. One that this fixture sets by default replaces that default. */
  public AgentProcess flags(Object... words) {
    for (int i = 0; i < words.length; i++) {
      String word = words[i].toString();
      if (defaults.containsKey(word)) {
        defaults.put(word, words[++i]);
      } else {
        flags.add(word);
      }
    }
    return this;
  }

  /** Starts the agent through a command that ends by executing its arguments, such as nsenter. */
  public AgentProcess prefix(String... words) {
    return prefix(List.of(words));
  }

  public AgentProcess prefix(List<String> words) {
    prefix = List.copyOf(words);
    return this;
  }

  /** Runs another build than this checkout's, from the next start on. */
  public AgentProcess launcher(String path) {
    launcher = path;
    return this;
  }

  /** The command line, without the launcher. */
  public Object[] arguments() {
    List<Object> words = new ArrayList<>(List.of("agent"));
    defaults.forEach((flag, value) -> words.addAll(List.of(flag, value)));
    words.addAll(flags);
    return words.toArray();
  }

  /** Starts the agent, or starts it again, and returns when it is ready. */
  public AgentProcess start() {
    close();
    process =
        DaemonProcess.startWith(directory.resolve("agent.log"), prefix, launcher, arguments());
    return this;
  }

  /** Sends SIGKILL. */
  public void kill() {
    process.kill();
  }

  /** Sends SIGTERM, and returns the exit status. */
  public int stop() {
    return process.stop();
  }

  /** Attaches an image, as raw unless the options give a format. Returns the disk's NBD URI. */
  public String attach(String disk, Object image, Object... options) {
    Object[] words = {"disk", "attach", disk, "--image", image};
    if (!Arrays.asList(options).contains("--format")) {
      words = Flashfleet.concat(words, "--format", "raw");
    }
    cli(Flashfleet.concat(words, options));
    return nbdUri(disk);
  }

  /** Runs a command against this agent. It must succeed. Returns its standard output. */
  public String cli(Object... args) {
    Tools.Result result = attempt(args);
    if (result.status() != 0) {
      throw new AssertionError(Arrays.toString(args) + " gave " + result + "\n" + log());
    }
    return result.out();
  }

  /** Runs a command against this agent. The command line code runs in the test's process. */
  public Tools.Result attempt(Object... args) {
    return Flashfleet.attemptHere(Flashfleet.concat(new Object[] {"--agent", address()}, args));
  }

  public synchronized AdminGrpc.AdminBlockingStub admin() {
    if (channel == null) {
      channel = Channels.open(new Endpoint.Unix(adminSocket()), Security.insecure());
    }
    return AdminGrpc.newBlockingStub(channel).withDeadlineAfter(2, TimeUnit.MINUTES);
  }

  public Disk disk(String disk) {
    return admin().getDisk(DiskRequest.newBuilder().setName(disk).build());
  }

  /** The page that Prometheus would scrape. */
  public String metrics() {
    URI page = URI.create("http://" + defaults.get("--http") + "/metrics");
    try (InputStream in = page.toURL().openConnection(Proxy.NO_PROXY).getInputStream()) {
      return new String(in.readAllBytes(), StandardCharsets.UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  public String name() {
    return name;
  }

  /** The value for {@code --agent}. */
  public String address() {
    return "unix:" + adminSocket();
  }

  public String nbdUri(String disk) {
    return "nbd+unix:///" + disk + "?socket=" + nbdSocket();
  }

  public Path nbdSocket() {
    return path("--socket");
  }

  public Path adminSocket() {
    return path("--admin-socket");
  }

  public Path flash() {
    return path("--flash");
  }

  public Path stateDir() {
    return path("--state-dir");
  }

  public long pid() {
    return process.pid();
  }

  /** What the agent has logged, in all of its runs. */
  public String log() {
    return process.log();
  }

  @Override
  public synchronized void close() {
    if (channel != null) {
      channel.shutdownNow();
      channel = null;
    }
    if (process != null) {
      process.close();
    }
  }

  private Path path(String flag) {
    return Path.of(defaults.get(flag).toString());
  }
}
