package io.flashfleet.coordinator.view;

import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.FleetHost;
import java.util.ArrayList;
import java.util.List;

/** Says what is unusual about a host, so that the dashboard and the command line agree. */
public final class HostNotes {
  private HostNotes() {}

  public static String of(FleetHost host) {
    List<String> notes = new ArrayList<>();
    if (!host.getReporting()) {
      notes.add("not reporting");
    }
    if (host.getRule() != FleetHost.Rule.RULE_OPEN) {
      notes.add(Words.of(host.getRule()));
    }
    long windows = host.getOverloadedWindows();
    if (windows > 0) {
      notes.add("overloaded for " + windows + (windows == 1 ? " window" : " windows"));
    }
    if (host.hasProblem()) {
      notes.add(host.getProblem());
    }
    return String.join("; ", notes);
  }
}
