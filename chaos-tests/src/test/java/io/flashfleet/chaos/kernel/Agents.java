package io.flashfleet.chaos.kernel;

import static java.util.stream.Collectors.joining;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.GetStatusRequest;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import java.util.TreeMap;

/**
 * The guest's fleet of two agents. Each has its own NFS client, and sees it at {@link #IMAGES}. An
 * agent that one test has ended is started again only when a test asks for it.
 */
final class Agents {
  /** An ext4 file system. */
  static final Path LOCAL = Path.of("/run/local");

  /** The NFS server's own view of the images, which passes through no client's cache. */
  static final Path EXPORT = LOCAL.resolve("export");

  static final Path IMAGES = Path.of("/run/images");

  private static final Map<String, AgentProcess> AGENTS = new TreeMap<>();
  private static EmbeddedZooKeeper zookeeper;

  private Agents() {}

  static AgentProcess a() throws IOException {
    return running("a");
  }

  static AgentProcess b() throws IOException {
    return running("b");
  }

  /** The NFS mount whose caches an agent uses. */
  static Path mountOf(String agent) {
    return Path.of("/run/client-" + agent);
  }

  static String logs() {
    return AGENTS.values().stream()
        .map(agent -> "\nAgent " + agent.name() + ":\n" + agent.log())
        .collect(joining());
  }

  private static AgentProcess running(String name) throws IOException {
    AgentProcess agent = AGENTS.get(name);
    if (agent != null && ProcessHandle.of(agent.pid()).isPresent()) {
      return agent;
    }
    AgentProcess started = (agent == null ? prepare(name) : agent).start();
    AGENTS.put(name, started);
    await().until(() -> isInFleet(started));
    return started;
  }

  private static boolean isInFleet(AgentProcess agent) {
    return agent.admin().getStatus(GetStatusRequest.getDefaultInstance()).getZookeeperConnected();
  }

  private static AgentProcess prepare(String name) throws IOException {
    if (zookeeper == null) {
      zookeeper =
          EmbeddedZooKeeper.start(
              LOCAL.resolve("zookeeper"),
              Endpoint.tcp("127.0.0.1:0"),
              ZooKeeperAccess.of(Security.insecure(), false));
    }
    String bind = "mount --bind %s %s && exec \"$@\"".formatted(mountOf(name), IMAGES);
    return AgentProcess.in(LOCAL, name)
        .fleet(zookeeper.hosts())
        .imageRoot(IMAGES)
        .flags("--image-root=/dev")
        .flashSize("128M")
        .prefix("unshare", "--mount", "sh", "-c", bind, "sh");
  }
}
