package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.Json;
import io.flashfleet.v1.FleetGrpc;
import java.io.PrintWriter;
import java.util.Map;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet events}. */
@Command(name = "events", description = "Show what the coordinators have decided and done.")
public final class EventsCommand extends FleetClientCommand {
  @Option(names = "--follow", description = "Keep printing events as they happen.")
  boolean follow;

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) throws InterruptedException {
    if (json && follow) {
      throw misuse("--json prints one document, so it cannot go with --follow");
    }
    var feed = new EventFeed(fleet);
    if (json) {
      Json.print(out, Map.of("events", feed.read()));
      return;
    }
    feed.read().forEach(event -> FleetOutput.print(event, out));
    while (follow && !out.checkError()) {
      feed.poll().forEach(event -> FleetOutput.print(event, out));
    }
  }
}
