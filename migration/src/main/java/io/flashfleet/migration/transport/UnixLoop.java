package io.flashfleet.migration.transport;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.grpc.netty.shaded.io.netty.channel.EventLoopGroup;
import io.grpc.netty.shaded.io.netty.channel.epoll.EpollEventLoopGroup;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/** One daemon thread serves every unix socket of the process: they carry commands, not data. */
public final class UnixLoop {
  @GuardedBy("UnixLoop.class")
  private static @Nullable EventLoopGroup loop;

  private UnixLoop() {}

  static synchronized EventLoopGroup get() {
    if (loop == null) {
      loop = new EpollEventLoopGroup(1, Thread.ofPlatform().name("rpc-unix").daemon().factory());
    }
    return loop;
  }

  /** Call this last: the JVM delays its exit by 300 ms for a thread that sleeps in native code. */
  public static synchronized void stop() {
    if (loop != null) {
      loop.shutdownGracefully(0, 0, TimeUnit.SECONDS);
    }
  }
}
