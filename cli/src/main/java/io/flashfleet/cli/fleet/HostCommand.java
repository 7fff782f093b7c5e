package io.flashfleet.cli.fleet;

import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetPlan;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.GetFleetStatusRequest;
import io.flashfleet.v1.GetPlanRequest;
import io.flashfleet.v1.SetHostRuleRequest;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.stream.Stream;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** {@code flashfleet host}. */
@Command(
    name = "host",
    description = "Keep VMs off a host, or move them off it.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      HostCommand.Cordon.class,
      HostCommand.Uncordon.class,
      HostCommand.Evacuate.class
    })
public final class HostCommand {

  abstract static class Verb extends FleetClientCommand {
    @Parameters(paramLabel = "HOST", description = "The agent's name.")
    String host;

    void set(FleetGrpc.FleetBlockingStub fleet, FleetHost.Rule rule) {
      fleet.setHostRule(SetHostRuleRequest.newBuilder().setHost(host).setRule(rule).build());
    }
  }

  @Command(name = "cordon", description = "Give a host no more VMs. Ends an evacuation.")
  static final class Cordon extends Verb {
    @Override
    void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
      set(fleet, FleetHost.Rule.RULE_CORDONED);
      out.println("Cordoned " + host);
    }
  }

  @Command(name = "uncordon", description = "Let a host take VMs again.")
  static final class Uncordon extends Verb {
    @Override
    void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
      set(fleet, FleetHost.Rule.RULE_OPEN);
      out.println("Uncordoned " + host);
    }
  }

  @Command(name = "evacuate", description = "Cordon a host, and move its VMs and idle disks away.")
  static final class Evacuate extends Verb {
    @Option(names = "--wait", description = "Return when the host is empty; fail if it cannot be.")
    boolean waits;

    @Override
    void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out)
        throws IOException, InterruptedException {
      var feed = new EventFeed(fleet);
      feed.read();
      set(fleet, FleetHost.Rule.RULE_EVACUATING);
      if (!waits) {
        out.println("Evacuating " + host + ". `flashfleet events --follow` shows the progress.");
      }
      while (waits) {
        FleetStatus status = fleet.getFleetStatus(GetFleetStatusRequest.getDefaultInstance());
        for (FleetEvent event : feed.poll()) {
          FleetOutput.print(event, out);
          if (event.getKind() == FleetEvent.Kind.KIND_EVACUATED
              && event.getSubject().equals(host)) {
            return;
          }
        }
        requireProgress(fleet, status);
      }
    }

    private void requireProgress(FleetGrpc.FleetBlockingStub fleet, FleetStatus status)
        throws IOException {
      for (FleetHost state : status.getHostsList()) {
        if (state.getName().equals(host) && state.getRule() != FleetHost.Rule.RULE_EVACUATING) {
          throw new IOException("the evacuation of " + host + " was called off.");
        }
        if (state.getName().equals(host) && !state.getReporting()) {
          throw new IOException(host + " does not report. The evacuation goes on when it does.");
        }
      }
      FleetPlan plan = fleet.getPlan(GetPlanRequest.getDefaultInstance());
      boolean moving =
          Stream.concat(status.getMovesList().stream(), plan.getMovesList().stream())
              .anyMatch(move -> move.getFrom().equals(host) || move.getTo().equals(host));
      for (FleetPlan.Unsolved stuck : plan.getUnsolvedList()) {
        if (!moving && stuck.getHost().equals(host)) {
          throw new IOException(stuck.getReason() + ". The evacuation goes on when that changes.");
        }
      }
    }
  }
}
