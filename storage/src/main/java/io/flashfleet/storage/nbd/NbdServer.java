package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.StorageException;
import java.io.Closeable;
import java.io.IOException;
import java.net.ProtocolException;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Serves block devices on a unix socket.
 *
 * <p>Each connection has a thread, which answers whatever {@link BlockDevice#tryServe} can and
 * leaves the rest to {@link Workers}; see {@link RequestLoop}. Whenever the server stops serving,
 * it disconnects rather than reply with an error: QEMU then reconnects and retries, whereas it
 * would pass an error on to the guest.
 */
public final class NbdServer implements Closeable {
  static final int MAX_CONNECTIONS = 512;

  private static final Logger LOG = LoggerFactory.getLogger(NbdServer.class);
  private static final Duration HANDSHAKE_LIMIT = Duration.ofSeconds(30);
  private static final int TIDY_SECONDS = 10;

  private final Path socket;
  private final ServerSocketChannel listener;
  private final ExecutorService threads =
      Executors.newCachedThreadPool(Thread.ofPlatform().daemon().name("nbd-worker-", 0).factory());
  private final ScheduledExecutorService timer =
      Executors.newSingleThreadScheduledExecutor(
          Thread.ofPlatform().daemon().name("nbd-timer").factory());
  private final PayloadPool payloads = new PayloadPool();
  private final Workers workers = new Workers(threads);
  private final Map<String, Export> exports = new ConcurrentSkipListMap<>();

  @GuardedBy("connections")
  private final Set<Connection> connections = new LinkedHashSet<>();

  private final Thread acceptor =
      Thread.ofPlatform().daemon().name("nbd-accept").unstarted(this::acceptAll);
  private final LogThrottle warnings = new LogThrottle();
  private final LogThrottle protocolWarnings = new LogThrottle();

  @GuardedBy("connections")
  private boolean isClosed;

  private NbdServer(Path socket, ServerSocketChannel listener) {
    this.socket = socket;
    this.listener = listener;
  }

  /**
   * Makes the socket, replacing a stale one. Clients wait until {@link #start}, so that those which
   * reconnect after a restart find their exports.
   */
  public static NbdServer bind(Path socket, @Nullable String group, int mode) throws IOException {
    Path absolute = socket.toAbsolutePath();
    return new NbdServer(absolute, SocketFile.bind(absolute, group, mode));
  }

  /** Binds and starts. */
  public static NbdServer listen(Path socket, @Nullable String group, int mode) throws IOException {
    NbdServer server = bind(socket, group, mode);
    server.start();
    return server;
  }

  public void start() {
    timer.scheduleWithFixedDelay(this::tidy, TIDY_SECONDS, TIDY_SECONDS, TimeUnit.SECONDS);
    acceptor.start();
  }

  /** Offers a device. A call on it that fails with SHUT_DOWN disconnects the client that asked. */
  public void export(String name, BlockDevice device) throws IOException {
    add(name, device, true);
  }

  /** Like {@link #export}, but only a client that knows the name can find it. */
  public void exportUnlisted(String name, BlockDevice device) throws IOException {
    add(name, device, false);
  }

  private void add(String name, BlockDevice device, boolean isListed) throws StorageException {
    Export export = new Export(name, device, isListed, workers.newLane(), payloads.newAccount());
    if (exports.putIfAbsent(name, export) != null) {
      throw new StorageException(
          StorageException.Kind.IN_USE, "there is already an export named " + name);
    }
  }

  /** Withdraws an export, if there is one, and disconnects it. The device stays open. */
  public void unexport(String name) {
    if (exports.remove(name) instanceof Export export) {
      export.withdraw();
    }
  }

  /** Disconnects an export's clients, and returns when none of their calls is in the device. */
  public void disconnect(String name) {
    if (exports.get(name) instanceof Export export) {
      export.disconnect();
    }
  }

  public int clientCount(String name) {
    return exports.get(name) instanceof Export export ? export.clientCount() : 0;
  }

  public String uri(String name) {
    return new NbdUri(UnixDomainSocketAddress.of(socket), name).toString();
  }

  /** Disconnects everyone, and returns when no call is in any device. The devices stay open. */
  @Override
  public void close() throws IOException {
    List<Connection> remaining;
    synchronized (connections) {
      if (isClosed) {
        return;
      }
      isClosed = true;
      remaining = List.copyOf(connections);
    }
    try (listener) {
      Files.deleteIfExists(socket);
    } finally {
      remaining.forEach(Connection::evict);
      remaining.forEach(Connection::awaitEnd);
      timer.shutdown();
      threads.shutdown();
      payloads.freeIdle();
    }
  }

  private void acceptAll() {
    while (listener.isOpen()) {
      try {
        accept(listener.accept());
      } catch (IOException e) {
        if (listener.isOpen() && warnings.isDue()) {
          LOG.warn("cannot accept a client on {}: {}", socket, e.getMessage());
        }
        // The usual cause is a lack of descriptors, which spinning would not cure.
        LockSupport.parkNanos(Duration.ofMillis(50).toNanos());
      }
    }
  }

  private void accept(SocketChannel channel) throws IOException {
    Connection connection = new Connection(new PollingWire(channel));
    synchronized (connections) {
      if (isClosed || !makeRoom()) {
        connection.close();
        return;
      }
      connections.add(connection);
    }
    Thread.ofPlatform().daemon().name("nbd-connection").start(() -> serve(connection));
  }

  /** At the limit, drops the oldest client still in its handshake, so idle ones block nobody. */
  @GuardedBy("connections")
  private boolean makeRoom() {
    if (connections.size() < MAX_CONNECTIONS) {
      return true;
    }
    for (Connection connection : connections) {
      if (connection.closeIfNegotiatingFor(Duration.ZERO)) {
        return true;
      }
    }
    if (warnings.isDue()) {
      LOG.warn("refused a client: {} already has {} connections", socket, MAX_CONNECTIONS);
    }
    return false;
  }

  private void serve(Connection connection) {
    try {
      serve(connection, exports, protocolWarnings);
    } finally {
      synchronized (connections) {
        connections.remove(connection);
      }
    }
  }

  /** Runs one client's handshake and requests, and returns when none is left in the device. */
  static void serve(Connection connection, Map<String, Export> exports, LogThrottle warnings) {
    Handshake handshake = new Handshake(connection, exports);
    try {
      if (handshake.negotiate() instanceof NegotiatedOptions options) {
        connection.endNegotiation();
        Thread.currentThread().setName("nbd-" + options.export().name);
        options.export().awaitAbandonedRequests();
        RequestLoop.run(connection, options);
        connection.awaitIdle();
      }
    } catch (ProtocolException e) {
      if (warnings.isDue()) {
        LOG.warn("disconnected an NBD client: {}", e.getMessage());
      }
    } catch (IOException e) {
      LOG.debug("an NBD connection ended: {}", e.toString());
    } finally {
      connection.close();
      connection.awaitIdle();
      if (handshake.joined() instanceof Export export) {
        export.leave(connection);
        if (!connection.isEvicted()) {
          export.reportClients();
        }
      }
      connection.markEnded();
    }
  }

  private void tidy() {
    synchronized (connections) {
      connections.forEach(connection -> connection.closeIfNegotiatingFor(HANDSHAKE_LIMIT));
    }
    payloads.freeUnused();
  }
}
