package io.flashfleet.cli.agent;

import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.ProgressBar;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.migration.Recovery;
import io.flashfleet.migration.RecoveryOptions;
import io.flashfleet.migration.offline.OfflineRecovery;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet recover}: writes a stopped agent's dirty data to the images. */
@Command(
    name = "recover",
    description = "Write all dirty data to its images, with no agent running.")
public final class RecoverCommand extends BaseCommand {

  @Option(
      names = "--flash",
      required = true,
      paramLabel = "PATH",
      description = "The flash file or device of a stopped agent.")
  Path flash;

  @Option(
      names = "--force",
      paramLabel = "DISK",
      description =
          "Your word that this disk's image has its old content, though it seems changed. Repeatable.")
  List<String> forced = new ArrayList<>();

  @Option(
      names = "--without-zookeeper",
      description =
          "If ZooKeeper is down: your word that no other host has attached these images since.")
  boolean withoutZooKeeper;

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  public Integer call() throws IOException {

    List<Recovery.Outcome> outcomes = recover();
    if (json) {
      Json.print(out(), Map.of("disks", outcomes));
    } else if (outcomes.isEmpty()) {
      out().println(flash + " holds no dirty data.");
    }
    int status = 0;
    for (Recovery.Outcome outcome : outcomes) {
      if (outcome.problem() != null) {
        err().println("flashfleet: " + outcome.disk() + " was not recovered: " + outcome.problem());
        status = 1;
      } else if (!json) {
        String written = Sizes.format(outcome.writtenBytes());
        out().println(outcome.disk() + ": wrote " + written + " to " + outcome.image());
      }
    }
    return status;
  }

  private List<Recovery.Outcome> recover() throws IOException {
    Map<String, ProgressBar> bars = new HashMap<>();
    try {
      return OfflineRecovery.run(
          flash,
          new RecoveryOptions(Set.copyOf(forced), withoutZooKeeper),
          (disk, remainingBytes) ->
              bars.computeIfAbsent(disk, _ -> new ProgressBar(err(), "Recovering " + disk))
                  .remaining(remainingBytes));
    } finally {
      bars.values().forEach(ProgressBar::close);
    }
  }
}
