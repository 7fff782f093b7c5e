package io.flashfleet.coordinator;

import static java.util.Objects.requireNonNull;

import com.google.common.io.Closer;
import io.flashfleet.coordinator.dashboard.Dashboard;
import io.flashfleet.coordinator.leader.Election;
import io.flashfleet.coordinator.leader.Movers;
import io.flashfleet.coordinator.leader.Surroundings;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.registry.ZooKeeperRegistry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.PrivateFiles;
import io.flashfleet.migration.transport.Role;
import io.flashfleet.migration.transport.RpcServer;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.MoverGrpc;
import io.grpc.protobuf.services.HealthStatusManager;
import io.grpc.protobuf.services.ProtoReflectionServiceV1;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.InstantSource;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;

/** The coordinator daemon. Guests do not depend on it: while it is away, nothing is planned. */
public final class Coordinator implements Closeable {
  private static final Duration ORDER_DEADLINE = Duration.ofSeconds(5);

  private final Closer parts = Closer.create();
  private final CompletableFuture<Election> election = new CompletableFuture<>();
  private final String zooKeeperHosts;
  private final String address;

  private Coordinator(CoordinatorSettings settings, Security security) throws IOException {
    try {
      if (security.self().filter(self -> self.role() != Role.ADMIN).isPresent()) {
        throw new IOException(
            "a coordinator needs a certificate issued with --role admin and its --host");
      }
      ZooKeeperAccess access = ZooKeeperAccess.of(security, settings.zooKeeperPlaintext());
      Files.createDirectories(settings.stateDirectory());
      parts.register(PrivateFiles.lock(settings.stateDirectory()));
      zooKeeperHosts = startZooKeeper(settings, security, access);
      address = serve(settings, security, access);
    } catch (IOException | RuntimeException e) {
      close();
      throw e;
    }
  }

  /** Starts serving without waiting for ZooKeeper. The election follows when that answers. */
  public static Coordinator start(CoordinatorSettings settings, Security security)
      throws IOException {
    return new Coordinator(settings, security);
  }

  private String startZooKeeper(
      CoordinatorSettings settings, Security security, ZooKeeperAccess access) throws IOException {
    Endpoint.Tcp embedded = settings.embeddedZooKeeper();
    if (embedded == null) {
      return requireNonNull(settings.zooKeeperHosts());
    }
    Path directory = settings.stateDirectory().resolve("zookeeper");
    String hosts = parts.register(EmbeddedZooKeeper.start(directory, embedded, access)).hosts();
    if (!embedded.isWildcard() || security.self().isEmpty()) {
      return hosts;
    }
    // The certificate bears the name that others dial, and need not bear "localhost".
    String name = advertised(settings, settings.listen()).host();
    return new Endpoint.Tcp(name, Endpoint.tcp(hosts).port()).toString();
  }

  private String serve(CoordinatorSettings settings, Security security, ZooKeeperAccess access)
      throws IOException {
    InstantSource clock = InstantSource.system();
    ZooKeeperRegistry registry = parts.register(ZooKeeperRegistry.connect(zooKeeperHosts, access));
    Channels channels = parts.register(new Channels(security));
    var view = new FleetView(settings.policy().threshold(), settings.reportInterval(), clock);
    FleetMetrics metrics =
        parts.register(
            new FleetMetrics(
                view, () -> election.isDone() && election.join().leader().isPresent()));
    var service = new FleetService(election::join, registry, view, channels);
    RpcServer server =
        parts.register(
            RpcServer.start(
                settings.listen(),
                security,
                List.of(
                    new ReportService(view, settings.reportInterval(), metrics.registry()),
                    service,
                    new AdminProxy(registry, view, channels),
                    new HealthStatusManager().getHealthService(),
                    ProtoReflectionServiceV1.newInstance())));
    String self = advertised(settings, (Endpoint.Tcp) server.endpoint()).toString();
    if (settings.http() instanceof Endpoint.Tcp http) {
      metrics.serve(http, new Dashboard(service::briefing, view, settings.dashboardPasswordFile()));
    }
    Movers movers =
        (agent, order) ->
            MoverGrpc.newBlockingStub(channels.to(Endpoint.tcp(agent)))
                .withDeadlineAfter(ORDER_DEADLINE)
                .move(order);
    var fleet = new Surroundings(settings.policy(), view, movers, clock, metrics.registry());
    election.complete(
        parts.register(
            new Election(
                zooKeeperHosts,
                access,
                settings.sessionTimeout(),
                self,
                fleet,
                settings.reportInterval())));
    registry.announceCoordinator(self);
    // The first query only starts ZooKeeper's watch and finds no coordinator, so it is made here.
    registry.coordinators();
    ScheduledExecutorService sweeper =
        Executors.newSingleThreadScheduledExecutor(
            Thread.ofPlatform().name("fleet-view").daemon().factory());
    sweeper.scheduleWithFixedDelay(view::forgetDeparted, 1, 1, TimeUnit.MINUTES);
    parts.register(sweeper::shutdown);
    return self;
  }

  private static Endpoint.Tcp advertised(CoordinatorSettings settings, Endpoint.Tcp bound)
      throws IOException {
    if (settings.advertise() instanceof Endpoint.Tcp given) {
      return given;
    }
    return bound.isWildcard()
        ? new Endpoint.Tcp(InetAddress.getLocalHost().getHostName(), bound.port())
        : bound;
  }

  /** Where agents and operators reach this coordinator. */
  public String address() {
    return address;
  }

  /** What agents pass as {@code --zookeeper}. */
  public String zooKeeperHosts() {
    return zooKeeperHosts;
  }

  @Override
  public void close() throws IOException {
    election.cancel(false);
    parts.close();
  }
}
