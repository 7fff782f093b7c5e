package io.flashfleet.coordinator.leader;

import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetHost;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** Everything that the leader has stored, as of one moment. */
record Decisions(
    Agenda agenda, Map<String, FleetHost.Rule> rules, Set<String> pins, List<FleetEvent> events) {

  boolean isEvacuating(String host) {
    return ruleOf(host) == FleetHost.Rule.RULE_EVACUATING;
  }

  FleetHost.Rule ruleOf(String host) {
    return rules.getOrDefault(host, FleetHost.Rule.RULE_OPEN);
  }
}
