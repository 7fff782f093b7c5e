package io.flashfleet.migration.transport;

import static java.util.Objects.requireNonNull;

import io.grpc.BindableService;
import io.grpc.Server;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollServerDomainSocketChannel;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2Error;
import io.grpc.netty.shaded.io.netty.handler.codec.http2.Http2Exception;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.logging.Logger;

/** A gRPC server. With TLS, every call is checked against the access that its RPC declares. */
public final class RpcServer implements Closeable {
  static final int MAX_MESSAGE_BYTES = 64 << 20;
  private static final int MAX_CALLS_PER_CONNECTION = 1024;

  // Held here because java.util.logging forgets the filter of a logger that nothing refers to.
  private static final Logger NETTY_LOG =
      Logger.getLogger(NettyServerBuilder.class.getPackageName() + ".NettyServerHandler");

  static {
    // A caller may hang up on a stream at any time. gRPC logs that with a stack trace if some of
    // the answer was still waiting to be sent.
    NETTY_LOG.setFilter(
        record ->
            !(record.getThrown() instanceof Http2Exception.StreamException e
                && e.error() == Http2Error.STREAM_CLOSED));
  }

  private final Server server;
  private final Endpoint endpoint;

  private RpcServer(Server server, Endpoint endpoint) {
    this.server = server;
    this.endpoint = endpoint;
  }

  /** Listens. A unix socket gets mode 0600, and whoever can open it may do everything. */
  public static RpcServer start(
      Endpoint endpoint, Security security, List<? extends BindableService> services)
      throws IOException {
    return switch (endpoint) {
      case Endpoint.Unix unix -> new RpcServer(onSocket(unix.path(), services), unix);
      case Endpoint.Tcp tcp -> {
        Server server = onPort(tcp, security, services);
        yield new RpcServer(server, new Endpoint.Tcp(tcp.host(), server.getPort()));
      }
    };
  }

  /** Where the server listens, with the real port if 0 was asked for. */
  public Endpoint endpoint() {
    return endpoint;
  }

  private static Server onPort(
      Endpoint.Tcp tcp, Security security, List<? extends BindableService> services)
      throws IOException {
    var address = new InetSocketAddress(tcp.host(), tcp.port());
    if (address.isUnresolved()) {
      throw new IOException("cannot listen on " + tcp + ": unknown host; give a local address");
    }
    NettyServerBuilder builder =
        NettyServerBuilder.forAddress(address, security.serverCredentials())
            .keepAliveTime(30, TimeUnit.SECONDS)
            .permitKeepAliveTime(5, TimeUnit.SECONDS)
            .permitKeepAliveWithoutCalls(true);
    security.identity().ifPresent(identity -> builder.intercept(new RoleCheck(identity)));
    return listen(builder, services, tcp.toString());
  }

  /** Binds inside a private directory and then renames, so the socket is never open to others. */
  private static Server onSocket(Path path, List<? extends BindableService> services)
      throws IOException {
    UnixSockets.address(path);
    Path parent = requireNonNull(path.toAbsolutePath().getParent());
    Files.createDirectories(parent);
    UnixSockets.requireFree(path);
    Path staging = Files.createTempDirectory(parent, ".");
    Path hidden = staging.resolve("s");
    Path bound = UnixSockets.fits(hidden) ? hidden : path;
    try {
      NettyServerBuilder builder =
          NettyServerBuilder.forAddress(UnixSockets.address(bound))
              .channelType(EpollServerDomainSocketChannel.class)
              .withChildOption(ChannelOption.SO_KEEPALIVE, null)
              .bossEventLoopGroup(UnixLoop.get())
              .workerEventLoopGroup(UnixLoop.get());
      Server server = listen(builder, services, path.toString());
      Files.setPosixFilePermissions(bound, PosixFilePermissions.fromString("rw-------"));
      Files.move(bound, path, StandardCopyOption.ATOMIC_MOVE);
      return server;
    } finally {
      Files.deleteIfExists(hidden);
      Files.delete(staging);
    }
  }

  private static Server listen(
      NettyServerBuilder builder, List<? extends BindableService> services, String where)
      throws IOException {
    services.forEach(builder::addService);
    builder.maxInboundMessageSize(MAX_MESSAGE_BYTES);
    builder.maxConcurrentCallsPerConnection(MAX_CALLS_PER_CONNECTION);
    try {
      return builder.build().start();
    } catch (IOException e) {
      Throwable cause = Objects.requireNonNullElse(e.getCause(), e);
      throw new IOException(
          "cannot listen on %s (%s); choose another address".formatted(where, cause.getMessage()),
          e);
    }
  }

  /** Gives calls in progress a moment to finish, then cancels them. No handler is interrupted. */
  @Override
  public void close() throws IOException {
    try {
      if (!server.shutdown().awaitTermination(500, TimeUnit.MILLISECONDS)) {
        server.shutdownNow().awaitTermination(5, TimeUnit.SECONDS);
      }
    } catch (InterruptedException e) {
      server.shutdownNow();
      Thread.currentThread().interrupt();
    }
    if (endpoint instanceof Endpoint.Unix unix) {
      Files.deleteIfExists(unix.path());
    }
  }
}
