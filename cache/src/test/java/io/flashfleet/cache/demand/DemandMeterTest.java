package io.flashfleet.cache.demand;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.Samples;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class DemandMeterTest {
  private static final long SECOND = 1_000_000_000;
  private static final DemandOptions TEN_SECONDS =
      DemandOptions.DEFAULTS.withWindow(Duration.ofSeconds(10));

  @Test
  void aScanAddsToTheWorkingSetButNotToDemand() {
    DemandMeter meter = new DemandMeter(TEN_SECONDS, 0);
    touch(meter, 0, 100, 3);
    touch(meter, 1000, 5000, 1);
    meter.advanceTo(10 * SECOND);
    assertThat(meter.read())
        .isEqualTo(new DemandMeter.Reading(100, 100, 5100, 100, Duration.ofSeconds(10), 1));
  }

  @Test
  void growthIsNeededBeforeItIsPredicted() {
    DemandMeter meter = busyMeter();
    touch(meter, 0, 900, 2);
    assertThat(meter.read().predicted()).isEqualTo(100);
    assertThat(meter.read().needed()).isEqualTo(900);
  }

  @Test
  void anIdleDiskLosesItsDemand() {
    DemandMeter meter = busyMeter();
    meter.advanceTo(10_000_000 * SECOND);
    assertThat(meter.read().predicted()).isZero();
    assertThat(meter.read().windows()).isEqualTo(1_000_000);
  }

  @ParameterizedTest
  @CsvSource({"10, 60", "240, 600", "3000, 7200", "40000, 86400"})
  void theWindowSettlesWhereItHoldsTwoRoundsOfALoop(int loopSeconds, int windowSeconds) {
    DemandMeter meter = new DemandMeter(DemandOptions.DEFAULTS, 0);
    for (long step = 0; step < 30 * 10; step++) {
      meter.advanceTo(step * loopSeconds / 10 * SECOND);
      touch(meter, step % 10 * 50, 50, 1);
    }
    assertThat(meter.read().window()).hasSeconds(windowSeconds);
    assertThat(meter.read().predicted()).isBetween(475L, 525L);
  }

  @Test
  void aWorkloadWithNoKneeGetsTheShortestWindow() {
    DemandMeter meter = new DemandMeter(DemandOptions.DEFAULTS, 0);
    for (long minute = 0; minute < 1000; minute++) {
      meter.advanceTo(minute * 60 * SECOND);
      touch(meter, minute * 50, 50, 1);
    }
    assertThat(meter.read().window()).hasMinutes(1);
  }

  @Test
  void historyCarriesThePredictionToAnotherClock() throws IOException {
    DemandMeter source = busyMeter();
    touch(source, 0, 300, 2);
    DemandMeter destination = new DemandMeter(TEN_SECONDS, -77 * SECOND);
    destination.restore(source.history());
    assertThat(destination.read()).isEqualTo(source.read());
  }

  @Test
  void version1OfTheHistoryIsReadWhole() throws IOException {
    DemandMeter source = busyMeter();
    touch(source, 0, 300, 2);
    DemandMeter later = new DemandMeter(DemandOptions.DEFAULTS, 0);
    later.restore(Samples.readSame("1/demand", source.history()));

    assertThat(later.read())
        .isEqualTo(new DemandMeter.Reading(100, 300, 100, 100, Duration.ofMinutes(1), 5));
  }

  @Test
  void aDamagedOrNewerHistoryIsRefusedAndChangesNothing() {
    DemandMeter meter = busyMeter();
    DemandMeter.Reading before = meter.read();
    byte[] history = meter.history();
    for (int i = 1; i < history.length; i++) {
      byte[] cut = Arrays.copyOf(history, i);
      byte[] flipped = history.clone();
      flipped[i] ^= 4;
      assertThatThrownBy(() -> meter.restore(cut)).hasMessageContaining("damaged");
      assertThatThrownBy(() -> meter.restore(flipped)).hasMessageContaining("damaged");
    }
    history[0]++;
    assertThatThrownBy(() -> meter.restore(history)).hasMessageContaining("newer");
    assertThat(meter.read()).isEqualTo(before);
  }

  private static DemandMeter busyMeter() {
    DemandMeter meter = new DemandMeter(TEN_SECONDS, 0);
    for (int window = 1; window <= 5; window++) {
      touch(meter, 0, 100, 2);
      meter.advanceTo(window * 10 * SECOND);
    }
    return meter;
  }

  private static void touch(DemandMeter meter, long first, int count, int rounds) {
    for (int i = 0; i < rounds; i++) {
      meter.touch(first, first + count);
    }
  }
}
