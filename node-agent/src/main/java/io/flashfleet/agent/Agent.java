package io.flashfleet.agent;

import com.google.common.io.Closer;
import io.flashfleet.agent.admin.AdminService;
import io.flashfleet.agent.admin.HostView;
import io.flashfleet.agent.boot.BootCaches;
import io.flashfleet.agent.fleet.Hypervisor;
import io.flashfleet.agent.fleet.LocalHost;
import io.flashfleet.agent.fleet.MoverService;
import io.flashfleet.agent.fleet.Reporter;
import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.agent.libvirt.StateDirectoryLink;
import io.flashfleet.agent.metrics.MetricsPages;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.DiskHost;
import io.flashfleet.migration.HostSettings;
import io.flashfleet.migration.host.AgentDisks;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.registry.RegistryAddress;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.registry.ZooKeeperRegistry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Http;
import io.flashfleet.migration.transport.RpcServer;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.file.FileDevice;
import io.flashfleet.storage.nbd.NbdServer;
import io.flashfleet.v1.AdminGrpc;
import io.grpc.BindableService;
import io.grpc.health.v1.HealthCheckResponse.ServingStatus;
import io.grpc.protobuf.services.HealthStatusManager;
import io.grpc.protobuf.services.ProtoReflectionServiceV1;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A running agent. Guests wait while it restarts, so it serves their disks first, and only then
 * starts what operators and other agents use. It stops in the opposite order.
 */
public final class Agent implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Agent.class);

  private final AgentConfig config;
  private final Closer parts;
  private final Security security;
  private final Channels channels;
  private final DeferredRegistry registry;
  private final RunningVms vms;
  private final FlashCache cache;
  private final BootCaches bootCaches;
  private final DiskHost host;
  private final HostView view;

  private Agent(AgentConfig config, String version, Closer parts) throws IOException {
    this.config = config;
    this.parts = parts;
    Path state = config.stateDirectory().toAbsolutePath();
    parts.register(Directories.prepare(config));

    Path tls = config.network().tlsDirectory();
    security = parts.register(tls == null ? Security.insecure() : Security.load(tls));
    channels = parts.register(new Channels(security));
    registry = parts.register(new DeferredRegistry());
    vms = RunningVms.beside(config.sockets().admin());

    AgentConfig.Sockets sockets = config.sockets();
    NbdServer nbd =
        parts.register(NbdServer.bind(sockets.nbd(), sockets.nbdGroup(), sockets.nbdMode()));

    AgentConfig.Flash flash = config.flash();
    cache =
        parts.register(
            FlashCache.open(flash.path(), sizeOf(flash), flash.direct(), state.toString()));
    cache.setPolicy(flash.policy());
    bootCaches =
        parts.register(
            BootCaches.open(
                config.name(), config.bootCaches(), config.images(), cache, registry, channels));
    NbdExports exports = new NbdExports(nbd, vms);
    AgentConfig.Migrations moves = config.migrations();
    HostSettings settings =
        new HostSettings(
            config.name(),
            config.network().address(),
            state,
            moves.strategy(),
            moves.rate(),
            moves.hostRate());
    host =
        parts.register(
            AgentDisks.open(settings, cache, bootCaches.images(), registry, channels, exports));
    // Parts close in reverse. The server is registered again to drop clients before disks close.
    parts.register(nbd).start();
    view =
        new HostView(
            config.fixedStatus(version), config.images(), host, cache, registry, vms, nbd::uri);
  }

  /** Returns once the agent serves. On failure, nothing is left running. */
  public static Agent start(AgentConfig config, String version) throws IOException {
    Closer parts = Closer.create();
    try {
      Agent agent = new Agent(config, version, parts);
      agent.joinRegistry();
      agent.serveCalls();
      agent.serveMetrics();
      agent.view.status().getProblemsList().forEach(problem -> LOG.warn("{}", problem));
      return agent;
    } catch (IOException | RuntimeException e) {
      try (parts) {
        throw e;
      }
    }
  }

  private static long sizeOf(AgentConfig.Flash flash) throws IOException {
    if (flash.sizeBytes() != 0) {
      return flash.sizeBytes();
    }
    if (!Files.exists(flash.path())) {
      throw new IOException(
          flash.path() + " does not exist. Check the path, or give --flash-size to make a file.");
    }
    try (FileDevice existing = FileDevice.open(flash.path(), false, false)) {
      return existing.size();
    }
  }

  private void joinRegistry() throws IOException {
    AgentConfig.Network network = config.network();
    String hosts = network.zookeeper();
    String tls =
        network.tlsDirectory() instanceof Path directory
            ? directory.toAbsolutePath().toString()
            : null;
    RegistryAddress.record(
        config.stateDirectory(),
        hosts == null ? null : new RegistryAddress(hosts, tls, network.zookeeperPlaintext()));
    StateDirectoryLink.write(config.sockets().admin(), config.stateDirectory());
    if (hosts == null) {
      registry.open(() -> ZooKeeperRegistry.embedded(config.stateDirectory().resolve("zookeeper")));
    } else {
      ZooKeeperAccess access = ZooKeeperAccess.of(security, network.zookeeperPlaintext());
      Registry connecting = ZooKeeperRegistry.connect(hosts, access);
      registry.open(() -> connecting);
    }
    registry.announce(
        new AgentInfo(
            config.name(), network.address(), config.bootCaches().withRole(network.labels())));
    bootCaches.refreshPeers();
  }

  private void serveCalls() throws IOException {
    HealthStatusManager health = new HealthStatusManager();
    health.setStatus(AdminGrpc.SERVICE_NAME, ServingStatus.SERVING);
    List<BindableService> services = new ArrayList<>();
    services.add(new AdminService(host, view));
    services.add(bootCaches.adminService());
    services.add(health.getHealthService());
    services.add(ProtoReflectionServiceV1.newInstance());
    parts.register(
        RpcServer.start(new Endpoint.Unix(config.sockets().admin()), security, services));

    if (config.network().listen() instanceof Endpoint.Tcp listen) {
      services.add(host.peerService());
      services.add(host.replicaService());
      services.add(bootCaches.peerService());
      LocalHost hypervisor =
          new Hypervisor(view, host, cache, bootCaches, vms, config.network().labels());
      services.add(new MoverService(config.stateDirectory(), hypervisor));
      parts.register(RpcServer.start(listen, security, services));
      parts.register(Reporter.start(hypervisor, registry::coordinators, channels));
      if (config.network().tlsDirectory() == null) {
        LOG.warn("Without TLS, whoever can reach {} can read and write every image", listen);
      }
    }
    parts.register(health::enterTerminalState);
  }

  private void serveMetrics() throws IOException {
    if (config.http() != null) {
      parts.register(Http.serve(config.http(), new MetricsPages(view, bootCaches::list)));
    }
  }

  /** Dirty data stays on flash, for the next start or for {@code recover}. */
  @Override
  public void close() throws IOException {
    parts.close();
    LOG.info("Agent {} has stopped", config.name());
  }
}
