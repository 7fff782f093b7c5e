package io.flashfleet.cli.frame;

import java.io.IOException;
import java.io.PrintWriter;
import java.util.concurrent.Semaphore;

/** The life of a command that serves until it is told to stop. */
public final class Daemon {
  private Daemon() {}

  /**
   * Prints {@code readyLine} and never returns. SIGTERM or SIGINT closes {@code service}, and the
   * process then ends with status 0, or 1 if closing failed.
   */
  public static void serve(PrintWriter out, String readyLine, AutoCloseable service) {
    Runtime.getRuntime().addShutdownHook(new Thread(() -> stop(service), "shutdown"));
    out.println(readyLine);
    out.flush();
    if (System.getenv("NOTIFY_SOCKET") != null) {
      notifySystemd();
    }
    new Semaphore(0).acquireUninterruptibly();
  }

  /** Java has no unix datagram sockets, so systemd's own tool sends the message. */
  private static void notifySystemd() {
    try {
      new ProcessBuilder("systemd-notify", "--ready").inheritIO().start();
    } catch (IOException e) {
      System.err.println("flashfleet: cannot tell systemd that it is ready: " + e.getMessage());
    }
  }

  private static void stop(AutoCloseable service) {
    int status = 0;
    try {
      service.close();
    } catch (Exception e) {
      System.err.println("flashfleet: " + Failures.describe(e));
      status = 1;
    }
    // Left alone, the JVM reports 143 after SIGTERM, which service managers take for a failure.
    Runtime.getRuntime().halt(status);
  }
}
