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
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.VmReport;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/**
 * Agents with no flash and no guests. Each has its own ZooKeeper session, gRPC server and
 * connection, and runs the real agent's code for them. Arguments: ZooKeeper's address, the number
 * of agents, and a directory.
 */
final class SimulatedAgents implements LocalHost {
  private static final int VMS_PER_HOST = 50;
  private static final int STARTING_AT_ONCE = 32;
  private static final long CAPACITY_BYTES = 1L << 40;
  private static final Map<String, SimulatedAgents> FLEET = new ConcurrentHashMap<>();

  private final Map<String, Long> demands = new ConcurrentHashMap<>();
  private final String name;
  private final ZooKeeperRegistry registry;
  private final String address;
  private long windows;

  public static void main(String[] args) throws InterruptedException {
    List<Future<?>> starts = new ArrayList<>();
    try (ExecutorService starters = Executors.newFixedThreadPool(STARTING_AT_ONCE)) {
      for (int i = 0; i < Integer.parseInt(args[1]); i++) {
        String name = "host" + i;
        Random random = new Random(name.hashCode() * 0x9E3779B97F4A7C15L);
        double load = i % 10 == 0 ? random.nextDouble(0.95, 1.3) : random.nextDouble(0.2, 0.8);
        starts.add(
            starters.submit(
                () -> new SimulatedAgents(name, args[0], Path.of(args[2])).fill(load, random)));
      }
    }
    for (Future<?> start : starts) {
      if (start.state() == Future.State.FAILED) {
        start.exceptionNow().printStackTrace();
        System.exit(1);
      }
    }
    System.out.println("agents ready");
    Thread.currentThread().join();
  }

  private SimulatedAgents(String name, String zooKeeper, Path directory) throws IOException {
    this.name = name;
    Security security = Security.insecure();
    var mover = new MoverService(Files.createDirectories(directory.resolve(name)), this);
    address =
        RpcServer.start(Endpoint.tcp("127.0.0.1:0"), security, List.of(mover))
            .endpoint()
            .toString();
    registry = ZooKeeperRegistry.connect(zooKeeper, ZooKeeperAccess.of(security, false));
    registry.announce(new AgentInfo(name, address, Map.of()));
    FLEET.put(name, this);
  }

  private Reporter fill(double load, Random random) throws IOException {
    for (int v = 0; v < VMS_PER_HOST; v++) {
      String vm = name + "-vm" + v;
      demands.put(vm, (long) (random.nextDouble(2) * load * CAPACITY_BYTES / VMS_PER_HOST));
      registry.claim(vm + "-vda", name);
    }
    return Reporter.start(this, registry::coordinators, new Channels(Security.insecure()));
  }

  @Override
  public synchronized HostReport report() {
    windows++;
    HostReport.Builder report =
        HostReport.newBuilder()
            .setName(name)
            .setAddress(address)
            .setCapacityBytes(CAPACITY_BYTES)
            .setFreeMemoryBytes(1L << 38);
    demands.forEach(
        (vm, bytes) ->
            report
                .addVmsBuilder()
                .setName(vm)
                .addDisks(vm + "-vda")
                .setMemoryBytes(1L << 32)
                .setDemandBytes(bytes)
                .setDemandWindows(windows)
                .setCachedBytes(bytes)
                .setDirtyBytes(bytes / 16)
                .setReadHitBytes(windows * bytes)
                .setReadMissBytes(windows * bytes / 8));
    return report.build();
  }

  @Override
  public void move(VmReport vm, MoveOrder order) throws IOException {
    SimulatedAgents destination = FLEET.get(order.getTo());
    destination.demands.put(vm.getName(), demands.remove(vm.getName()));
    String disk = vm.getDisks(0);
    destination.registry.takeOver(disk, registry.ownerOf(disk).orElseThrow(), order.getTo());
  }
}
