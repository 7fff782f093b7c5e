package io.flashfleet.cli.demo;

import com.google.common.io.Closer;
import com.google.common.io.MoreFiles;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.agent.AgentConfig;
import io.flashfleet.agent.boot.BootSettings;
import io.flashfleet.cli.agent.EmbeddedAgent;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Caller;
import io.flashfleet.migration.transport.CertificateAuthority;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Role;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.file.FileDevice;
import io.flashfleet.storage.nbd.NbdServer;
import io.flashfleet.v1.AdminGrpc;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.InstantSource;
import java.util.List;
import java.util.Map;

/** ZooKeeper, slow shared storage and agents, all in this process and in one scratch directory. */
final class DemoFleet implements Closeable {
  private static final String LOOPBACK = "127.0.0.1";
  private static final Duration VALIDITY = Duration.ofDays(1);
  private static final long FLASH_BYTES = 64L << 20;

  /** An image: its file, and the URI of the slow NBD export through which agents reach it. */
  record Volume(BlockDevice file, String uri) {}

  @GuardedBy("this")
  private final Closer parts = Closer.create();

  private final Path directory;
  private final CertificateAuthority authority;
  private final EmbeddedZooKeeper zookeeper;

  DemoFleet() throws IOException {
    try {
      directory = Files.createTempDirectory("flashfleet-demo-");
      parts.register(() -> MoreFiles.deleteRecursively(directory));
      authority = new CertificateAuthority(directory.resolve("authority"), InstantSource.system());
      authority.create(VALIDITY);
      try (Security security = Security.load(issue("zookeeper", Role.ADMIN))) {
        ZooKeeperAccess access = ZooKeeperAccess.of(security, true);
        Endpoint.Tcp address = new Endpoint.Tcp(LOOPBACK, 0);
        zookeeper = EmbeddedZooKeeper.start(directory.resolve("zookeeper"), address, access);
      }
      parts.register(zookeeper::close);
    } catch (IOException | RuntimeException e) {
      try (parts) {
        throw e;
      }
    }
  }

  synchronized Volume addVolume(String name, long sizeBytes, Duration delay) throws IOException {
    BlockDevice file =
        parts.register(FileDevice.create(directory.resolve(name + ".raw"), sizeBytes, false));
    NbdServer server =
        parts.register(NbdServer.listen(directory.resolve(name + ".sock"), null, 0600));
    server.export(name, new SlowDevice(file, delay));
    return new Volume(file, server.uri(name));
  }

  synchronized AdminGrpc.AdminBlockingStub addAgent(String name) throws IOException {
    Path home = directory.resolve(name);
    AgentConfig config =
        new AgentConfig(
            name,
            home,
            // The temporary directory may be on a file system without direct I/O.
            new AgentConfig.Flash(home.resolve("flash"), FLASH_BYTES, false),
            AgentConfig.Sockets.in(home),
            new Images(List.of(directory)),
            new AgentConfig.Network(
                zookeeper.hosts(), true, freeAddress(), null, issue(name, Role.AGENT), Map.of()),
            AgentConfig.Migrations.DEFAULTS,
            null,
            BootSettings.OFF);
    return parts.register(new EmbeddedAgent(config)).admin();
  }

  /** Other users of this machine can reach loopback, so even here agents use mutual TLS. */
  private Path issue(String name, Role role) throws IOException {
    Path tls = directory.resolve(name + "-tls");
    authority.issue(new Caller(name, role), List.of(LOOPBACK), VALIDITY, tls);
    return tls;
  }

  private static Endpoint.Tcp freeAddress() throws IOException {
    try (ServerSocket probe = new ServerSocket(0, 1, InetAddress.getByName(LOOPBACK))) {
      return new Endpoint.Tcp(LOOPBACK, probe.getLocalPort());
    }
  }

  @Override
  public synchronized void close() throws IOException {
    parts.close();
  }
}
