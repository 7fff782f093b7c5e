package io.flashfleet.migration;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.host.AgentDisks;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.RpcServer;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** A host in this process, on real files and threads, that others reach over gRPC on loopback. */
final class RealHost implements AutoCloseable {
  static final DiskOptions WRITE_THROUGH =
      DiskOptions.DEFAULTS.withAdmitAfter(0).withSequentialCutoffBytes(0);
  static final DiskOptions STAYS_DIRTY =
      WRITE_THROUGH.withMode(WriteMode.WRITE_BACK).withCleaning(Cleaning.OFF);

  final String name;
  final Path flash;
  final Path state;
  final Set<String> used = ConcurrentHashMap.newKeySet();
  private final Registry registry;
  private Path imageRoot;
  private Security security = Security.insecure();
  FlashCache cache;
  private Channels channels;
  private RpcServer server;
  MemoryExports exports;
  AgentDisks host;

  RealHost(Path directory, String name, Registry registry) {
    this.name = name;
    this.registry = registry;
    imageRoot = directory;
    flash = directory.resolve(name + ".flash");
    state = directory.resolve(name + ".state");
  }

  RealHost withImageRoot(Path root) {
    imageRoot = root;
    return this;
  }

  RealHost withSecurity(Security security) {
    this.security = security;
    return this;
  }

  /** Starts the host, each time at a new address. */
  RealHost start() throws IOException {
    String address;
    try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      address = "127.0.0.1:" + free.getLocalPort();
    }
    cache = FlashCache.open(flash, 48 << 20, false, state.toString());
    channels = new Channels(security);
    exports = new MemoryExports(used);
    HostSettings settings = new HostSettings(name, address, state, Strategy.WORKING_SET, 0, 0);
    try {
      host =
          AgentDisks.open(
              settings, cache, new Images(List.of(imageRoot)), registry, channels, exports);
    } catch (IOException e) {
      cache.close();
      throw e;
    }
    server =
        RpcServer.start(
            Endpoint.tcp(address), security, List.of(host.peerService(), host.replicaService()));
    registry.announce(new AgentInfo(name, address, Map.of()));
    return this;
  }

  static Path rawImage(Path file, int bytes) throws IOException {
    return Files.write(file, new byte[bytes]);
  }

  static byte[] filled(int bytes, int value) {
    byte[] data = new byte[bytes];
    Arrays.fill(data, (byte) value);
    return data;
  }

  DiskInfo attach(String disk, Path image, DiskOptions options) throws IOException {
    return host.attach(new DiskSpec(disk, image.toString(), ImageFormat.RAW, options), false);
  }

  void write(String disk, long offset, byte[] data) throws IOException {
    exports.device(disk).write(offset, MemorySegment.ofArray(data));
  }

  byte[] read(String disk, long offset, int bytes) throws IOException {
    byte[] data = new byte[bytes];
    exports.device(disk).read(offset, MemorySegment.ofArray(data));
    return data;
  }

  @Override
  public void close() throws IOException {
    if (host != null) {
      server.close();
      channels.close();
      host.close();
      cache.close();
      host = null;
    }
  }
}
