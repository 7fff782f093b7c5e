package io.flashfleet.chaos;

import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.Callable;

/** A {@code flashfleet} command that prints a line ending in "ready", and then serves. */
public final class DaemonProcess implements AutoCloseable {
  private static final Duration PATIENCE = Duration.ofSeconds(90);

  private final Process process;
  private final Path log;
  private final Path out;

  private DaemonProcess(List<String> command, Path log) throws IOException {
    this.log = log;
    this.out = Path.of(log + ".out");
    Files.createDirectories(log.getParent());
    ProcessBuilder builder = new ProcessBuilder(command).redirectOutput(out.toFile());
    // These processes live for seconds, too short for the optimising compiler to repay its cost.
    builder.environment().putIfAbsent("FLASHFLEET_JAVA_OPTIONS", "-XX:TieredStopAtLevel=1");
    this.process = builder.redirectError(ProcessBuilder.Redirect.appendTo(log.toFile())).start();
  }

  /**
   * Returns once the daemon is ready.
   *
   * @param prefix a command that ends by executing its arguments, such as nsenter, or nothing
   */
  public static DaemonProcess start(Path log, List<String> prefix, Object... args) {
    return startWith(log, prefix, Flashfleet.launcher(), args);
  }

  /** Like {@link #start}, with the launcher of any build. */
  static DaemonProcess startWith(Path log, List<String> prefix, String launcher, Object... args) {
    List<String> command = new ArrayList<>(prefix);
    command.add(launcher);
    Arrays.stream(args).map(String::valueOf).forEach(command::add);
    return startCommand(log, command);
  }

  /** Like {@link #start}, for a whole command line. */
  public static DaemonProcess startCommand(Path log, List<String> command) {
    DaemonProcess daemon;
    try {
      daemon = new DaemonProcess(command, log);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    daemon.waitFor("become ready", () -> daemon.isReady() || !daemon.isAlive());
    if (!daemon.isReady()) {
      throw new AssertionError(command + " ended before it was ready:\n" + daemon.log());
    }
    return daemon;
  }

  public long pid() {
    return process.pid();
  }

  public boolean isAlive() {
    return process.isAlive();
  }

  /** Standard output of this run. */
  public String out() {
    return read(out);
  }

  /** Standard error of every run that has used this log. */
  public String log() {
    return read(log);
  }

  /** Sends SIGKILL, and waits for the end. */
  public void kill() {
    process.destroyForcibly().onExit().join();
  }

  /** Sends SIGTERM, and returns the exit status. */
  public int stop() {
    process.destroy();
    waitFor("stop", () -> !process.isAlive());
    return process.exitValue();
  }

  @Override
  public void close() {
    kill();
  }

  private boolean isReady() {
    return out().contains("ready\n");
  }

  private void waitFor(String action, Callable<Boolean> condition) {
    try {
      await().atMost(PATIENCE).pollInterval(Duration.ofMillis(20)).until(condition);
    } catch (RuntimeException e) {
      kill();
      throw new AssertionError("the daemon did not " + action + ":\n" + log(), e);
    }
  }

  private static String read(Path file) {
    try {
      return new String(Files.readAllBytes(file), StandardCharsets.UTF_8);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
