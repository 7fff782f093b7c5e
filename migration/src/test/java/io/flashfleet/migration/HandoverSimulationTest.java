package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.List;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Runs every {@link Scenario} in a {@link World}, with a fault at each step of the protocol in
 * turn. {@code -Dflashfleet.seeds=N} runs N times as many.
 */
class HandoverSimulationTest {
  private static final int SEEDS = Integer.getInteger("flashfleet.seeds", 1);

  @ParameterizedTest
  @EnumSource
  void survivesAKillOrACutLinkAtEveryStep(Scenario scenario) throws IOException {
    // Even seeds are raw and odd ones a chain; the first two use the default strategy.
    for (long seed = 0; seed < 2L * SEEDS; seed++) {
      Run run = Run.of(scenario, seed);
      int steps = run.play();
      assertThat(steps).isGreaterThan(10);
      for (int step = 0; step < steps; step++) {
        for (Fault fault : List.of(Fault.KILL_A, Fault.KILL_B, Fault.CUT_LINK)) {
          run.with(fault, step).play();
        }
        if (scenario == Scenario.ONWARD_BEFORE_THE_FIRST_HAS_EMPTIED) {
          run.with(Fault.KILL_C, step).play();
        }
      }
    }
  }

  @ParameterizedTest
  @EnumSource
  void survivesEveryKindOfFaultUnderEveryStrategy(Scenario scenario) throws IOException {
    for (long seed = 0; seed < 24L * SEEDS; seed++) {
      Run run = Run.of(scenario, seed);
      int steps = run.play();
      for (Fault fault : Fault.values()) {
        run.with(fault, Math.floorMod((seed * 31 + fault.ordinal()) * 7919, steps)).play();
      }
    }
  }
}
