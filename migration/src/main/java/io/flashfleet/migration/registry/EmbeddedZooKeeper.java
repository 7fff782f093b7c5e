package io.flashfleet.migration.registry;

import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.PrivateFiles;
import java.io.Closeable;
import java.io.File;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.InetSocketAddress;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.ZooDefs;
import org.apache.zookeeper.data.ACL;
import org.apache.zookeeper.metrics.impl.NullMetricsProvider;
import org.apache.zookeeper.server.DatadirCleanupManager;
import org.apache.zookeeper.server.NIOServerCnxnFactory;
import org.apache.zookeeper.server.NettyServerCnxnFactory;
import org.apache.zookeeper.server.ServerCnxnFactory;
import org.apache.zookeeper.server.ServerMetrics;
import org.apache.zookeeper.server.ZooKeeperServer;
import org.apache.zookeeper.server.auth.ProviderRegistry;
import org.apache.zookeeper.server.auth.X509AuthenticationProvider;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A single ZooKeeper server inside this process, with no admin port and few threads. */
public final class EmbeddedZooKeeper implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(EmbeddedZooKeeper.class);
  private static final int TICK_MS = 1000;
  private static final int SNAPSHOTS_KEPT = 3;
  private static final int PURGE_HOURS = 24;

  /** ZooKeeper takes these only from system properties. An operator's own values stand. */
  private static final Map<String, String> SETTINGS =
      Map.of(
          "zookeeper.nio.numSelectorThreads", "1",
          "zookeeper.nio.numWorkerThreads", "1",
          "zookeeper.preAllocSize", "1024",
          "zookeeper.maxCnxns", "10000",
          "zookeeper.maxResponseCacheSize", "0",
          "zookeeper.maxGetChildrenResponseCacheSize", "0",
          "zookeeper.commitLogCount", "500",
          "zookeeper.client.certReload", "true");

  private final FileChannel lock;
  private final ZooKeeperServer server;
  private final ServerCnxnFactory connections;
  private final DatadirCleanupManager purger;
  private final String host;

  private EmbeddedZooKeeper(
      FileChannel lock, File directory, Endpoint.Tcp listen, ZooKeeperAccess access)
      throws IOException, InterruptedException {
    this.lock = lock;
    host = listen.isWildcard() ? "localhost" : listen.host();
    connections = bind(listen, access);
    server = new ZooKeeperServer(directory, directory, TICK_MS);
    server.setMaxSessionTimeout(60 * TICK_MS);
    server.startdata();
    guardBuiltInNodes(access);
    connections.startup(server);
    purger = new DatadirCleanupManager(directory, directory, SNAPSHOTS_KEPT, PURGE_HOURS);
    purger.start();
  }

  /** Starts a server. With TLS, it admits only holders of the fleet's certificates. */
  public static EmbeddedZooKeeper start(Path directory, Endpoint.Tcp listen, ZooKeeperAccess access)
      throws IOException {
    SETTINGS.forEach(System.getProperties()::putIfAbsent);
    ServerMetrics.metricsProviderInitialized(NullMetricsProvider.INSTANCE);
    // The built-in nodes' ACLs are set outside the transaction log, which digests would report.
    ZooKeeperServer.setDigestEnabled(false);
    Files.createDirectories(directory);
    Files.setPosixFilePermissions(directory, PosixFilePermissions.fromString("rwx------"));
    FileChannel lock = PrivateFiles.lock(directory);
    try {
      return new EmbeddedZooKeeper(lock, directory.toFile(), listen, access);
    } catch (IOException e) {
      lock.close();
      throw new IOException(
          "cannot run ZooKeeper on %s with its data in %s: %s"
              .formatted(listen, directory, e.getMessage()),
          e);
    } catch (InterruptedException e) {
      lock.close();
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("interrupted while starting ZooKeeper");
    }
  }

  private static ServerCnxnFactory bind(Endpoint.Tcp listen, ZooKeeperAccess access)
      throws IOException {
    var address = new InetSocketAddress(listen.host(), listen.port());
    if (address.isUnresolved()) {
      throw new IOException("unknown host");
    }
    Path tls = access.tlsDirectory().orElse(null);
    if (tls == null) {
      var plain = new NIOServerCnxnFactory();
      plain.configure(address, 0);
      return plain;
    }
    ZooKeeperAccess.tlsProperties(tls).forEach(System::setProperty);
    // Clients are known by their certificates and passwords; operators' certificates name no host.
    System.setProperty("zookeeper.ssl.clientHostnameVerification", "false");
    System.setProperty("zookeeper.serverCnxnFactory", NettyServerCnxnFactory.class.getName());
    System.setProperty("zookeeper.authProvider.x509", X509AuthenticationProvider.class.getName());
    ProviderRegistry.reset();
    ServerCnxnFactory secure = ServerCnxnFactory.createFactory();
    secure.configure(address, 0, -1, true);
    return secure;
  }

  /** Out of the box anyone may write at the root. This runs before any client is served. */
  private void guardBuiltInNodes(ZooKeeperAccess access) throws IOException {
    List<ACL> acl = new ArrayList<>();
    for (ACL entry : access.agentAcl()) {
      int allowed = entry.getPerms() & (ZooDefs.Perms.READ | ZooDefs.Perms.CREATE);
      acl.add(new ACL(allowed, entry.getId()));
    }
    try {
      for (String path : List.of("/", "/zookeeper", "/zookeeper/quota")) {
        server.getZKDatabase().getDataTree().setACL(path, acl, 0);
      }
    } catch (KeeperException.NoNodeException e) {
      throw new IOException("its data lacks a built-in node", e);
    }
  }

  /** What clients pass as {@code --zookeeper}. */
  public String hosts() {
    return new Endpoint.Tcp(host, connections.getLocalPort()).toString();
  }

  @Override
  public void close() {
    purger.shutdown();
    connections.shutdown();
    server.shutdown();
    try (lock) {
      server.getTxnLogFactory().close();
    } catch (IOException e) {
      LOG.warn("ZooKeeper did not close cleanly: {}", e.getMessage());
    }
  }
}
