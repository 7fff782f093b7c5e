package io.flashfleet.cli.top;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.v1.AdminGrpc;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet top}. */
@Command(name = "top", description = "Watch disks and migrations live. Ctrl-C ends it.")
public final class TopCommand extends AgentClientCommand {
  @Option(
      names = "--interval",
      paramLabel = "DURATION",
      description = "Between frames. Default: 2s")
  Duration interval = Duration.ofSeconds(2);

  @Option(names = "--count", paramLabel = "N", description = "Stop after N frames. Default: never")
  long count = Long.MAX_VALUE;

  @Option(
      names = "--sort",
      paramLabel = "io|name|demand|dirty",
      description = "The order of disks. Default: io")
  Activity.Order order = Activity.Order.IO;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out)
      throws IOException, InterruptedException {
    if (count < 1 || interval.compareTo(Duration.ofMillis(100)) < 0) {
      throw misuse("--count must be at least 1, and --interval at least 100ms");
    }
    Screen screen = new Screen(out);
    Snapshot before = Snapshot.take(agent);
    for (long frame = 0; frame < count && !out.checkError(); frame++) {
      Thread.sleep(frame == 0 && interval.toSeconds() >= 1 ? Duration.ofSeconds(1) : interval);
      try {
        Snapshot now = Snapshot.take(agent);
        screen.show(new Activity(before, now).lines(order));
        before = now;
      } catch (StatusRuntimeException e) {
        if (!screen.isTerminal()) {
          throw e;
        }
        screen.show(List.of("Waiting for the agent: " + Failures.describe(e)));
      }
    }
  }
}
