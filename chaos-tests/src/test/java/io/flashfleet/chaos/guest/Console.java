package io.flashfleet.chaos.guest;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.regex.Pattern;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionTimeoutException;

/** A guest's serial console. Every wait fails as soon as the guest reports trouble. */
public final class Console {
  static final String PASSED = "GUEST-PASSED";
  static final String FAILED = "GUEST-FAILED";

  private static final Duration PATIENCE = Duration.ofSeconds(90);
  private static final Pattern TROUBLE =
      Pattern.compile(FAILED + "|I/O error|EXT4-fs error|Kernel panic|qemu-system-x86_64: ");

  private final Path directory;

  /** QEMU reads input from a pipe and appends output to a log, so both outlast a migration. */
  public Console(Path directory) throws IOException {
    this.directory = directory;
    Files.createFile(log());
    Tools.run("mkfifo", pipe() + ".in");
    Files.createFile(Path.of(pipe() + ".out")); // required, but each QEMU overwrites it
  }

  public String text() throws IOException {
    return Files.readString(log(), ISO_8859_1).replace("\r", "");
  }

  public long count(String words) throws IOException {
    return text().lines().filter(line -> line.contains(words)).count();
  }

  public void await(String words) throws IOException {
    awaitCount(words, 1);
  }

  /** Waits for this many more lines with these words than there are now. */
  public void awaitMore(String words, int lines) throws IOException {
    awaitCount(words, count(words) + lines);
  }

  /** Waits until the workload has ended well. */
  public void awaitPassed() throws IOException {
    await(PASSED);
  }

  /** Types a line, which the workload can read from {@code /dev/console}. */
  public void send(String line) throws IOException {
    // Opening a pipe for writing alone would wait for ever if QEMU had died.
    try (RandomAccessFile input = new RandomAccessFile(pipe() + ".in", "rw")) {
      input.writeBytes(line + "\n");
    }
  }

  Path pipe() {
    return directory.resolve("console");
  }

  Path log() {
    return directory.resolve("console.log");
  }

  private void awaitCount(String words, long lines) throws IOException {
    try {
      Awaitility.await().atMost(PATIENCE).until(() -> count(words) >= lines || isInTrouble());
    } catch (ConditionTimeoutException e) {
      throw new AssertionError("the guest did not print " + words + ":\n" + text(), e);
    }
    if (isInTrouble()) {
      throw new AssertionError("the guest is in trouble:\n" + text());
    }
  }

  private boolean isInTrouble() throws IOException {
    return TROUBLE.matcher(text()).find();
  }
}
