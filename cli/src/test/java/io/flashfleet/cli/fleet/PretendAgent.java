package io.flashfleet.cli.fleet;

import io.flashfleet.agent.fleet.LocalHost;
import io.flashfleet.agent.fleet.MoverService;
import io.flashfleet.agent.fleet.Reporter;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.registry.ZooKeeperRegistry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.RpcServer;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.ListDisksResponse;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.VmReport;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicLong;

/** The agent's real reporting and order-taking, on a host of 100 bytes that only keeps a list. */
final class PretendAgent extends AdminGrpc.AdminImplBase implements LocalHost, AutoCloseable {
  final Map<String, Long> demands = new ConcurrentSkipListMap<>();
  final List<String> moved = new CopyOnWriteArrayList<>();
  final Semaphore migrations = new Semaphore(0);
  final ZooKeeperRegistry registry;
  private final String name;
  private final Map<String, PretendAgent> fleet;
  private final AtomicLong windows = new AtomicLong();
  private final Channels channels = new Channels(Security.insecure());
  private final RpcServer server;
  private final Reporter reporter;

  PretendAgent(String name, Path state, String zooKeeper, Map<String, PretendAgent> fleet)
      throws IOException {
    this.name = name;
    this.fleet = fleet;
    var mover = new MoverService(Files.createDirectories(state.resolve(name)), this);
    server =
        RpcServer.start(Endpoint.tcp("127.0.0.1:0"), Security.insecure(), List.of(mover, this));
    registry = ZooKeeperRegistry.connect(zooKeeper, ZooKeeperAccess.of(Security.insecure(), false));
    registry.announce(new AgentInfo(name, server.endpoint().toString(), Map.of()));
    reporter = Reporter.start(this, registry::coordinators, channels);
  }

  @Override
  public HostReport report() {
    long window = windows.incrementAndGet();
    HostReport.Builder report =
        HostReport.newBuilder()
            .setName(name)
            .setAddress(server.endpoint().toString())
            .setCapacityBytes(100)
            .addWarmBases("/images/" + name);
    demands.forEach(
        (vm, bytes) ->
            report.addVmsBuilder().setName(vm).setDemandBytes(bytes).setDemandWindows(window));
    return report.build();
  }

  /** Lasts until the test releases {@link #migrations}. */
  @Override
  public void move(VmReport vm, MoveOrder order) {
    moved.add(vm.getName());
    migrations.acquireUninterruptibly();
    fleet.get(order.getTo()).demands.put(vm.getName(), demands.remove(vm.getName()));
  }

  @Override
  public void getDisk(DiskRequest request, StreamObserver<Disk> reply) {
    reply.onNext(Disk.newBuilder().setName(request.getName()).setOwner(name).build());
    reply.onCompleted();
  }

  @Override
  public void listDisks(ListDisksRequest request, StreamObserver<ListDisksResponse> reply) {
    reply.onNext(
        ListDisksResponse.newBuilder().addDisks(Disk.newBuilder().setName(name + "-disk")).build());
    reply.onCompleted();
  }

  @Override
  public void close() throws IOException {
    reporter.close();
    registry.close();
    server.close();
    channels.close();
  }
}
