package io.flashfleet.agent;

import io.flashfleet.Internal;
import io.flashfleet.agent.boot.BootSettings;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.storage.Images;
import io.flashfleet.v1.AgentStatus;
import java.nio.file.Path;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Everything that an agent is told when it starts.
 *
 * @param http where metrics are served, if anywhere
 */
public record AgentConfig(
    String name,
    Path stateDirectory,
    Flash flash,
    Sockets sockets,
    Images images,
    Network network,
    Migrations migrations,
    Endpoint.@Nullable Tcp http,
    BootSettings bootCaches) {

  /** The fields of the agent's status that stay the same for as long as it runs. */
  @Internal
  public AgentStatus fixedStatus(String version) {
    return AgentStatus.newBuilder()
        .setName(name)
        .setVersion(version)
        .setNbdSocket(sockets.nbd().toAbsolutePath().normalize().toString())
        .setAddress(network.address())
        .setFlash(flash.path().toAbsolutePath().toString())
        .build();
  }

  /** The file or block device that holds the cache, and how it is shared out. */
  public record Flash(Path path, long sizeBytes, boolean direct, PolicyOptions policy) {
    public Flash(Path path, long sizeBytes, boolean direct) {
      this(path, sizeBytes, direct, PolicyOptions.DEFAULTS);
    }
  }

  /** The unix sockets, and who may open the NBD one. */
  public record Sockets(Path nbd, @Nullable String nbdGroup, int nbdMode, Path admin) {
    public static final int DEFAULT_NBD_MODE = 0660;

    /** Both sockets in one directory. */
    public static Sockets in(Path directory) {
      return new Sockets(
          directory.resolve("nbd.sock"), null, DEFAULT_NBD_MODE, directory.resolve("admin.sock"));
    }
  }

  /**
   * How the agent reaches ZooKeeper, and is reached by other agents.
   *
   * @param zookeeper the ensemble, or null for a private server
   * @param advertise where others dial, if that is not {@code listen}
   * @param tlsDirectory the certificates, or null for plain text
   */
  public record Network(
      @Nullable String zookeeper,
      boolean zookeeperPlaintext,
      Endpoint.@Nullable Tcp listen,
      Endpoint.@Nullable Tcp advertise,
      @Nullable Path tlsDirectory,
      Map<String, String> labels) {
    public static final Network ALONE = new Network(null, false, null, null, null, Map.of());

    /** The address to give other agents, or an empty string. */
    public String address() {
      Endpoint.Tcp address = advertise != null ? advertise : listen;
      return address == null ? "" : address.toString();
    }
  }

  /** The defaults for disks that move here. Rates are bytes a second, and 0 is no limit. */
  public record Migrations(Strategy strategy, long rate, long hostRate) {
    public static final Migrations DEFAULTS = new Migrations(Strategy.WORKING_SET, 0, 0);
  }
}
