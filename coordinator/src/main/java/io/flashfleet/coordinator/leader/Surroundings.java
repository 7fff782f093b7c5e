package io.flashfleet.coordinator.leader;

import io.flashfleet.coordinator.view.FleetView;
import io.micrometer.core.instrument.MeterRegistry;
import java.time.InstantSource;

/** What a coordinator gives each of its terms as leader to work with. */
public record Surroundings(
    BalancePolicy policy,
    FleetView view,
    Movers movers,
    InstantSource clock,
    MeterRegistry meters) {}
