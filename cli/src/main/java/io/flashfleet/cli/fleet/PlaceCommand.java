package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.PlaceRequest;
import io.flashfleet.v1.PlaceResponse;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet place}. */
@Command(name = "place", description = "Print the best host for a new VM.")
public final class PlaceCommand extends FleetClientCommand {
  @Option(
      names = "--strategy",
      paramLabel = "load|packing|striping",
      description = "The lowest flash load (default), the most VMs, or the fewest.")
  PlaceRequest.Strategy strategy = PlaceRequest.Strategy.STRATEGY_LOAD;

  @Option(
      names = "--base",
      paramLabel = "IMAGE",
      description = "The VM's base image. Hosts that hold its boot cache come first.")
  String base = "";

  @Option(
      names = "--memory",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The VM's memory.")
  long memoryBytes;

  @Option(
      names = "--demand",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The flash that it is expected to need.")
  long demandBytes;

  @Option(names = "--count", paramLabel = "N", description = "Place N such VMs, one a line.")
  int count = 1;

  @Option(names = "--json", description = "Print JSON, with each host's load.")
  boolean json;

  @Override
  void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
    if (count < 1) {
      throw misuse("--count must be at least 1");
    }
    PlaceResponse response =
        fleet.place(
            PlaceRequest.newBuilder()
                .setStrategy(strategy)
                .setBase(base.isEmpty() ? "" : Addresses.realLocation(base))
                .setMemoryBytes(memoryBytes)
                .setDemandBytes(demandBytes)
                .setCount(count)
                .build());
    if (json) {
      Json.print(out, response);
      return;
    }
    Table hosts = Table.pairs();
    response.getPlacementsList().forEach(placement -> hosts.row(placement.getHost()));
    hosts.print(out);
  }
}
