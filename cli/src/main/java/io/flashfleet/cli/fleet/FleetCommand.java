package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.coordinator.view.HostNotes;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.FleetVm;
import io.flashfleet.v1.GetFleetStatusRequest;
import io.flashfleet.v1.GetHistoryRequest;
import io.flashfleet.v1.GetHistoryResponse;
import java.io.PrintWriter;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet fleet}. */
@Command(
    name = "fleet",
    description = "See the fleet's hosts and VMs.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {FleetCommand.Show.class, FleetCommand.History.class})
public final class FleetCommand {

  @Command(name = "status", description = "Show each host's load, and the moves under way.")
  static final class Show extends FleetClientCommand {
    @Option(names = "--vms", description = "List the VMs too.")
    boolean withVms;

    @Option(names = "--json", description = "Print JSON.")
    boolean json;

    @Override
    void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
      FleetStatus status =
          fleet.getFleetStatus(GetFleetStatusRequest.newBuilder().setWithVms(withVms).build());
      if (json) {
        Json.print(out, status);
        return;
      }
      Table.pairs()
          .row("Leader", status.getLeader())
          .row("Coordinators", String.join(", ", status.getCoordinatorsList()))
          .row("Mode", status.getMode())
          .row("Threshold", Threshold.percent(status.getThreshold()))
          .row("Variance", FleetOutput.variance(status.getVariance()))
          .print(out);
      out.println();
      printHosts(status, out);
      if (withVms) {
        out.println();
        printVms(status, out);
      }
      if (status.getMovesCount() > 0) {
        out.println();
        Table moves = new Table("MOVING", "FROM", "TO", "STATE", "REASON");
        for (FleetMove move : status.getMovesList()) {
          moves.row(move.getVm(), move.getFrom(), move.getTo(), move.getState(), move.getReason());
        }
        moves.print(out);
      }
    }

    private static void printHosts(FleetStatus status, PrintWriter out) {
      Table hosts =
          new Table(
              "HOST", "ADDRESS", "VMS", "DEMAND", "FLASH", "LOAD", "DIRTY", "FREE RAM", "NOTES");
      for (FleetHost host : status.getHostsList()) {
        hosts.row(
            host.getName(),
            host.getAddress(),
            host.getVmCount(),
            Sizes.format(host.getDemandBytes()),
            Sizes.format(host.getCapacityBytes()),
            Threshold.percent(host.getLoad()),
            Sizes.format(host.getDirtyBytes()),
            Sizes.format(host.getFreeMemoryBytes()),
            HostNotes.of(host));
      }
      hosts.print(out);
    }

    private static void printVms(FleetStatus status, PrintWriter out) {
      Table vms = new Table("VM", "HOST", "DISKS", "DEMAND", "CACHED", "DIRTY", "RAM", "NOTES");
      for (FleetHost host : status.getHostsList()) {
        for (FleetVm vm : host.getVmsList()) {
          vms.row(
              vm.getName(),
              host.getName(),
              String.join(",", vm.getDisksList()),
              Sizes.format(vm.getDemandBytes()),
              Sizes.format(vm.getCachedBytes()),
              Sizes.format(vm.getDirtyBytes()),
              Sizes.format(vm.getMemoryBytes()),
              vm.getHeld());
        }
      }
      vms.print(out);
    }
  }

  @Command(name = "history", description = "Show the recent figures of a host or a VM.")
  static final class History extends FleetClientCommand {
    @Option(names = "--host", paramLabel = "NAME", description = "The host.")
    @Nullable String host;

    @Option(names = "--vm", paramLabel = "NAME", description = "The VM.")
    @Nullable String vm;

    @Option(names = "--json", description = "Print JSON.")
    boolean json;

    @Override
    void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
      if ((host == null) == (vm == null)) {
        throw misuse("give one of --host and --vm");
      }
      GetHistoryRequest.Builder request = GetHistoryRequest.newBuilder();
      Optional.ofNullable(host).ifPresent(request::setHost);
      Optional.ofNullable(vm).ifPresent(request::setVm);
      GetHistoryResponse history = fleet.getHistory(request.build());
      if (json) {
        Json.print(out, history);
        return;
      }
      Table samples = new Table("TIME", "DEMAND", "SHARE", "CACHED", "DIRTY", "READ HITS");
      for (GetHistoryResponse.Sample sample : history.getSamplesList()) {
        samples.row(
            FleetOutput.time(sample.getTimeMs()),
            Sizes.format(sample.getDemandBytes()),
            Sizes.format(sample.getShareBytes()),
            Sizes.format(sample.getCachedBytes()),
            Sizes.format(sample.getDirtyBytes()),
            sample.hasHitRatio() ? Threshold.percent(sample.getHitRatio()) : "-");
      }
      samples.print(out);
    }
  }
}
