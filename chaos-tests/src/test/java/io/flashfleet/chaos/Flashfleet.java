package io.flashfleet.chaos;

import io.flashfleet.cli.Main;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;

/** Runs the built {@code flashfleet} command. */
public final class Flashfleet {
  private static final int FIRST_PORT = 20_000;
  private static final int PORTS = 12_000;

  /** Starts anywhere, so that test processes which run side by side keep apart. */
  private static final AtomicInteger NEXT_PORT =
      new AtomicInteger(ThreadLocalRandom.current().nextInt(PORTS));

  private Flashfleet() {}

  public static String launcher() {
    return System.getProperty("flashfleet.launcher");
  }

  /** Where the scripts under {@code bin} keep what they fetch or build for the tests. */
  public static Path userCache() {
    return Path.of(
        System.getenv().getOrDefault("XDG_CACHE_HOME", System.getenv("HOME") + "/.cache"),
        "flashfleet");
  }

  /** Runs a command that must succeed, and returns its standard output. */
  public static String run(Object... args) {
    return Tools.run(concat(new Object[] {launcher()}, args));
  }

  public static Tools.Result attempt(Object... args) {
    return Tools.attempt(concat(new Object[] {launcher()}, args));
  }

  /** Like {@link #attempt}, but in this process, which saves starting a JVM. Not for daemons. */
  public static Tools.Result attemptHere(Object... args) {
    StringWriter out = new StringWriter();
    StringWriter err = new StringWriter();
    String[] words = Arrays.stream(args).map(String::valueOf).toArray(String[]::new);
    int status = Main.run(new PrintWriter(out), new PrintWriter(err), words);
    return new Tools.Result(status, out.toString(), err.toString());
  }

  /**
   * A loopback port that is free now, and that this method has not returned before. It lies below
   * those that the kernel hands out, so no connection or {@code bind(0)} takes it meanwhile.
   */
  public static int freePort() {
    for (int tries = 0; tries < PORTS; tries++) {
      int port = FIRST_PORT + NEXT_PORT.getAndIncrement() % PORTS;
      try (var _ = new ServerSocket(port, 1, InetAddress.getLoopbackAddress())) {
        return port;
      } catch (IOException taken) {
        continue;
      }
    }
    throw new AssertionError("no loopback port is free");
  }

  static Object[] concat(Object[] first, Object... rest) {
    return Stream.concat(Arrays.stream(first), Arrays.stream(rest)).toArray();
  }
}
