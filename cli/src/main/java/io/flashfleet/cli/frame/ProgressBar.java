package io.flashfleet.cli.frame;

import io.flashfleet.v1.DrainProgress;
import java.io.Console;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.Iterator;
import java.util.Locale;

/** Progress in bytes: a bar redrawn in place on a terminal, and an occasional line in a log. */
public final class ProgressBar implements AutoCloseable {
  private static final int WIDTH = 24;

  private final PrintWriter err;
  private final String label;
  private final boolean terminal;
  private final long startNs = System.nanoTime();
  private long nextDrawNs;
  private long firstDoneBytes = -1;
  private long mostRemainingBytes;
  private boolean drawn;

  public ProgressBar(PrintWriter err, String label) {
    Console console = System.console();
    this.err = err;
    this.label = label;
    this.terminal = console != null && console.isTerminal();
    this.nextDrawNs = startNs + (terminal ? 0 : Duration.ofSeconds(1).toNanos());
  }

  /** Shows a disk's drain until it ends. */
  public static void followDrain(PrintWriter err, String disk, Iterator<DrainProgress> drain) {
    try (ProgressBar bar = new ProgressBar(err, "Draining " + disk)) {
      drain.forEachRemaining(progress -> bar.remaining(progress.getRemainingBytes()));
    }
  }

  /** Shows the bytes that remain. The total is unknown, so the largest value so far stands in. */
  public void remaining(long bytes) {
    mostRemainingBytes = Math.max(mostRemainingBytes, bytes);
    update(mostRemainingBytes - bytes, mostRemainingBytes);
  }

  public void update(long doneBytes, long totalBytes) {
    long nowNs = System.nanoTime();
    if (firstDoneBytes < 0) {
      firstDoneBytes = doneBytes;
    }
    if (totalBytes <= 0 || nowNs - nextDrawNs < 0) {
      return;
    }
    nextDrawNs = nowNs + Duration.ofMillis(terminal ? 100 : 5000).toNanos();
    long bytesPerSecond = (long) ((doneBytes - firstDoneBytes) * 1e9 / (nowNs - startNs + 1));
    String line = label + " " + render(doneBytes, totalBytes, bytesPerSecond);
    err.print(terminal ? "\r" + line + "\033[K" : line + System.lineSeparator());
    err.flush();
    drawn = true;
  }

  static String render(long doneBytes, long totalBytes, long bytesPerSecond) {
    double share = Math.clamp((double) doneBytes / totalBytes, 0, 1);
    int filled = (int) (share * WIDTH);
    String line =
        String.format(
            Locale.ROOT,
            "[%s%s] %3d%%  %s of %s",
            "#".repeat(filled),
            "-".repeat(WIDTH - filled),
            (int) (share * 100),
            Sizes.format(doneBytes),
            Sizes.format(totalBytes));
    if (bytesPerSecond <= 0 || share == 1) {
      return line;
    }
    Duration left = Duration.ofSeconds(Math.ceilDiv(totalBytes - doneBytes, bytesPerSecond));
    return line + ", " + Sizes.format(bytesPerSecond) + "/s, " + Durations.format(left) + " left";
  }

  /** Clears the bar, so that the outcome can take its line. */
  @Override
  public void close() {
    if (terminal && drawn) {
      err.print("\r\033[K");
      err.flush();
    }
  }
}
