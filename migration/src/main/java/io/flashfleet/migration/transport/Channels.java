package io.flashfleet.migration.transport;

import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ClientCall;
import io.grpc.ConnectivityState;
import io.grpc.ManagedChannel;
import io.grpc.MethodDescriptor;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.netty.channel.ChannelOption;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollDomainSocketChannel;
import io.grpc.netty.shaded.io.netty.channel.unix.DomainSocketAddress;
import java.io.Closeable;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/** gRPC channels, one for each endpoint, opened when first asked for. */
public final class Channels implements Closeable {
  private final Security security;
  private final Map<Endpoint, ManagedChannel> open = new ConcurrentHashMap<>();

  public Channels(Security security) {
    this.security = security;
  }

  /**
   * Returns the channel to an endpoint. While it is broken, each call makes it try to connect
   * again: gRPC's own back-off would keep a restarted peer out of reach for up to two minutes.
   */
  public Channel to(Endpoint endpoint) {
    ManagedChannel channel = open.computeIfAbsent(endpoint, e -> open(e, security));
    return new Channel() {
      @Override
      public <Q, R> ClientCall<Q, R> newCall(MethodDescriptor<Q, R> method, CallOptions options) {
        if (channel.getState(false) == ConnectivityState.TRANSIENT_FAILURE) {
          channel.enterIdle();
        }
        return channel.newCall(method, options);
      }

      @Override
      public String authority() {
        return channel.authority();
      }
    };
  }

  /** Opens a channel that the caller shuts down. */
  public static ManagedChannel open(Endpoint endpoint, Security security) {
    NettyChannelBuilder builder =
        switch (endpoint) {
          case Endpoint.Unix unix ->
              NettyChannelBuilder.forAddress(UnixSockets.address(unix.path()))
                  .channelType(EpollDomainSocketChannel.class, DomainSocketAddress.class)
                  .withOption(ChannelOption.SO_KEEPALIVE, null)
                  .eventLoopGroup(UnixLoop.get())
                  .overrideAuthority("localhost")
                  .usePlaintext();
          case Endpoint.Tcp tcp ->
              NettyChannelBuilder.forAddress(tcp.host(), tcp.port(), security.channelCredentials())
                  .proxyDetector(target -> null)
                  .withOption(ChannelOption.CONNECT_TIMEOUT_MILLIS, 5000)
                  .keepAliveTime(10, TimeUnit.SECONDS)
                  .keepAliveTimeout(10, TimeUnit.SECONDS);
        };
    return builder.maxInboundMessageSize(RpcServer.MAX_MESSAGE_BYTES).build();
  }

  @Override
  public void close() {
    open.values().forEach(ManagedChannel::shutdownNow);
  }
}
