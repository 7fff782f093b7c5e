package io.flashfleet.chaos.soak;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.chaos.soak.Step.Activity;
import io.flashfleet.chaos.soak.Step.Fault;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

class ScheduleTest {
  private static final int ROUND = Fault.values().length * Activity.values().length;

  @ParameterizedTest
  @EnumSource
  void eachRoundMeetsAFaultWithEveryActivity(Fault fault) {
    for (int round = 0; round < 3; round++) {
      assertThat(round(1, round))
          .filteredOn(step -> step.fault() == fault)
          .extracting(Step::activity)
          .containsExactlyInAnyOrder(Activity.values());
    }
  }

  @Test
  void theSeedDecidesTheSchedule() {
    assertThat(round(1, 0)).isEqualTo(round(1, 0)).isNotEqualTo(round(2, 0));
  }

  private static List<Step> round(long seed, int number) {
    return Schedule.endless(seed).skip((long) number * ROUND).limit(ROUND).toList();
  }
}
