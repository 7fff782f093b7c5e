package io.flashfleet.coordinator.leader;

import io.flashfleet.coordinator.view.FleetView;
import io.micrometer.core.instrument.MeterRegistry;
import java.time.InstantSource;

/** What a leader depends on: the policy, the agents' reports, their movers, clock and meters. */
public record Surroundings(
    BalancePolicy policy,
    FleetView view,
    Movers movers,
    InstantSource clock,
    MeterRegistry meters) {}
