package io.flashfleet.storage.nbd;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.SocketTimeoutException;
import java.net.StandardProtocolFamily;
import java.net.UnknownHostException;
import java.nio.channels.AsynchronousCloseException;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** Starts sessions. Sockets block without limit, so a timer closes those that take too long. */
final class Connector {
  /**
   * How long a client waits.
   *
   * @param outage for a server to accept a connection, and to come back after losing one
   * @param reply for the answer to one request, unless that changes the export
   */
  record Timeouts(Duration outage, Duration reply) {
    static final Timeouts DEFAULT = new Timeouts(Duration.ofSeconds(10), Duration.ofSeconds(30));
    static final Timeouts BRIEF = new Timeouts(Duration.ofSeconds(2), Duration.ofSeconds(2));
  }

  /** The server took the connection, and then did not finish the handshake in time. */
  static final class SilentServerException extends SocketTimeoutException {
    private static final long serialVersionUID = 1;

    SilentServerException(String message) {
      super(message);
    }
  }

  record Connected(Session session, RemoteExport export) {}

  private static final ScheduledExecutorService TIMER =
      Executors.newSingleThreadScheduledExecutor(
          Thread.ofPlatform().daemon().name("nbd-client-timer").factory());

  private Connector() {}

  static Connected connect(NbdUri uri, Timeouts timeouts, Consumer<Command> onChanged)
      throws IOException {
    SocketAddress address = resolve(uri.address());
    SocketChannel socket =
        address instanceof InetSocketAddress
            ? SocketChannel.open()
            : SocketChannel.open(StandardProtocolFamily.UNIX);
    Wire wire = Wire.over(socket);
    Future<?> deadline =
        TIMER.schedule(wire::close, timeouts.outage().toNanos(), TimeUnit.NANOSECONDS);
    boolean isConnected = false;
    try {
      isConnected = socket.connect(address);
      RemoteExport export = new ClientHandshake(wire, uri.export()).negotiate();
      Session session = new Session(wire, onChanged);
      Thread.ofPlatform().daemon().name("nbd-client").start(() -> watch(session, timeouts.reply));
      return new Connected(session, export);
    } catch (IOException e) {
      wire.close();
      if (!(e instanceof AsynchronousCloseException)) {
        throw e;
      }
      String message = "no answer in " + timeouts.outage().toSeconds() + " s";
      throw isConnected ? new SilentServerException(message) : new SocketTimeoutException(message);
    } finally {
      deadline.cancel(false);
    }
  }

  private static void watch(Session session, Duration limit) {
    long periodNs = limit.toNanos() / 10;
    Future<?> watchdog =
        TIMER.scheduleWithFixedDelay(
            () -> session.abortIfSlowerThan(limit), periodNs, periodNs, TimeUnit.NANOSECONDS);
    try {
      session.readReplies();
    } finally {
      watchdog.cancel(false);
    }
  }

  /** Looks a name up for each connection, since a server may come back at another address. */
  private static SocketAddress resolve(SocketAddress address) throws UnknownHostException {
    if (!(address instanceof InetSocketAddress tcp)) {
      return address;
    }
    InetSocketAddress resolved = new InetSocketAddress(tcp.getHostString(), tcp.getPort());
    if (resolved.isUnresolved()) {
      throw new UnknownHostException("the host name is unknown");
    }
    return resolved;
  }
}
