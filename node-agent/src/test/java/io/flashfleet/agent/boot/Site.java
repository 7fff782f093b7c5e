package io.flashfleet.agent.boot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.io.Closer;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.registry.ZooKeeperRegistry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.RpcServer;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.DeviceModel;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.ListBootCachesResponse;
import io.grpc.BindableService;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;

/** Agents' boot caches in one process, over real gRPC, ZooKeeper and files. */
final class Site implements Closeable {
  static final int MIB = 1 << 20;
  static final int BASE_BYTES = 6 * MIB + 1536;

  final Path directory;
  Duration peerTimeout = Duration.ofSeconds(20);

  private final Closer parts = Closer.create();
  private final Channels channels = parts.register(new Channels(Security.insecure()));
  private final ZooKeeperAccess access = ZooKeeperAccess.of(Security.insecure(), false);
  private final EmbeddedZooKeeper zookeeper;
  private final List<Host> hosts = new ArrayList<>();
  private int clones;

  record Host(
      BootCaches caches, BootCacheAdminGrpc.BootCacheAdminBlockingStub admin, RpcServer server) {
    ListBootCachesResponse list() {
      return caches.list();
    }

    void awaitWarm(Path base) {
      await().until(() -> caches.warmBases().contains(base.toString()));
    }
  }

  Site(Path directory) throws IOException {
    this.directory = directory.toRealPath();
    zookeeper =
        parts.register(
            EmbeddedZooKeeper.start(directory.resolve("zk"), Endpoint.tcp("127.0.0.1:0"), access));
  }

  /** Recordings end when their disks close or their quota is full, not by the clock. */
  BootSettings settings(String name, int sizeMib, int quotaMib, int memoryMib) {
    return new BootSettings(
        directory.resolve(name),
        (long) sizeMib * MIB,
        (long) quotaMib * MIB,
        (long) memoryMib * MIB,
        Duration.ofHours(1),
        peerTimeout,
        Map.of());
  }

  Host start(String name) throws IOException {
    return start(name, settings(name, 64, 16, 0));
  }

  Host start(String name, BootSettings settings) throws IOException {
    Registry registry = parts.register(ZooKeeperRegistry.connect(zookeeper.hosts(), access));
    FlashCache flash =
        parts.register(
            FlashCache.open(directory.resolve("flash" + hosts.size()), 16L * MIB, false, ""));
    BootCaches caches =
        parts.register(
            BootCaches.open(
                name, settings, new Images(List.of(directory)), flash, registry, channels));
    RpcServer server = serve(name, settings, registry, caches.adminService(), caches.peerService());
    hosts.add(
        new Host(
            caches, BootCacheAdminGrpc.newBlockingStub(channels.to(server.endpoint())), server));
    hosts.forEach(host -> host.caches.peers.refresh());
    return hosts.getLast();
  }

  /** A storage node that answers as the test says. */
  void pretend(String name, BindableService service) throws IOException {
    serve(
        name,
        settings(name, 1, 1, 1),
        parts.register(ZooKeeperRegistry.connect(zookeeper.hosts(), access)),
        service);
  }

  /** A storage node that is only a record in ZooKeeper. */
  void announce(String name, String address) throws IOException {
    Registry registry = parts.register(ZooKeeperRegistry.connect(zookeeper.hosts(), access));
    registry.announce(new AgentInfo(name, address, settings(name, 1, 1, 1).withRole(Map.of())));
    await().pollInterval(Duration.ofMillis(10)).until(() -> registry.isOnline(name));
  }

  private RpcServer serve(
      String name, BootSettings settings, Registry registry, BindableService... services)
      throws IOException {
    RpcServer server =
        parts.register(
            RpcServer.start(Endpoint.tcp("127.0.0.1:0"), Security.insecure(), List.of(services)));
    registry.announce(
        new AgentInfo(name, server.endpoint().toString(), settings.withRole(Map.of())));
    await().pollInterval(Duration.ofMillis(10)).until(() -> registry.isOnline(name));
    return server;
  }

  Path base(String name, long seed) throws IOException {
    byte[] content = new byte[BASE_BYTES];
    new Random(seed).nextBytes(content);
    return Files.write(directory.resolve(name), content);
  }

  Image openClone(Host host, Path base) throws IOException {
    Images images = host.caches.images();
    String overlay = directory.resolve("clone" + clones++).toString();
    return images.open(
        images.createOverlay(overlay, base.toString(), ImageFormat.RAW, BASE_BYTES),
        ImageFormat.QCOW2,
        true);
  }

  /** Reads 2 MiB and the short last block, some of it unaligned, and checks every byte. */
  static void boot(Image clone, Path base) throws IOException {
    byte[] truth = Files.readAllBytes(base);
    for (int i = 0; i < 32; i++) {
      check(clone, truth, i * 13 % 32 * 131072 + 512, 65536 - 1024);
    }
    check(clone, truth, BASE_BYTES - 1024, 1024);
  }

  void boot(Host host, Path base) throws IOException {
    try (Image clone = openClone(host, base)) {
      boot(clone, base);
    }
  }

  static void check(Image clone, byte[] truth, int offset, int bytes) throws IOException {
    byte[] expected = Arrays.copyOfRange(truth, offset, offset + bytes);
    assertThat(Arrays.mismatch(DeviceModel.read(clone, offset, bytes), expected)).isEqualTo(-1);
  }

  long backendBytes() {
    return hosts.stream().mapToLong(host -> host.list().getBackendReadBytes()).sum();
  }

  @Override
  public void close() throws IOException {
    parts.close();
  }
}
