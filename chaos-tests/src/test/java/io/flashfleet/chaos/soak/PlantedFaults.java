package io.flashfleet.chaos.soak;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.flashfleet.chaos.soak.Step.Activity;
import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.chaos.soak.Step.Moment;
import io.flashfleet.chaos.soak.Step.Target;
import java.io.IOException;
import java.nio.file.Path;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Shows that the suite catches the mistakes that it is there to find. Each is planted in a copy of
 * the source files, whose classes then come first on the daemons' class path. {@code bin/soak
 * --planted} runs this; its name keeps it out of an ordinary build.
 */
class PlantedFaults {
  /** Whether a step shows a mistake is a matter of timing. A run ends at the first that does. */
  private static final int MOST_TRIES = 30;

  @TempDir Path directory;

  @Test
  void catchesASkippedSync() throws IOException {
    assertCaught(Mistake.SKIPPED_SYNC, powerCuts(), "stale read");
  }

  @Test
  void catchesASkippedEpochCheck() throws IOException {
    assertCaught(Mistake.SKIPPED_EPOCH_CHECK, takeovers(), "two writers");
  }

  @Test
  void catchesALateCopyOverANewerWrite() throws IOException {
    assertCaught(Mistake.LATE_COPY, migrations(), "stale read");
  }

  @Test
  void suchStepsPassWithNothingPlanted() throws IOException {
    System.out.println("Planting nothing");
    Stream<Step> steps =
        Stream.of(powerCuts(), takeovers(), migrations()).flatMap(some -> some.limit(4));
    new Run(directory, 1).play(ChaosIT.cluster(), Product.built(), steps);
  }

  private static Stream<Step> powerCuts() {
    return steps(Fault.POWER_CUT, Target.OWNER, Activity.PLAIN_IO, TestDisk.RAW_BACK, Moment.START);
  }

  private static Stream<Step> takeovers() {
    return steps(Fault.KILL, Target.THIRD, Activity.TAKEOVER, TestDisk.QCOW2_THROUGH, Moment.AFTER)
        .limit(1);
  }

  private static Stream<Step> migrations() {
    return steps(Fault.PAUSE, Target.OWNER, Activity.MIGRATION, TestDisk.RAW_BACK, Moment.AFTER);
  }

  private static Stream<Step> steps(
      Fault fault, Target target, Activity activity, TestDisk disk, Moment moment) {
    return LongStream.range(0, MOST_TRIES)
        .mapToObj(seed -> new Step(fault, target, activity, disk, moment, 500, seed));
  }

  private void assertCaught(Mistake mistake, Stream<Step> steps, String symptom)
      throws IOException {
    System.out.println("Planting a " + Step.inWords(mistake));
    Product product = mistake.plantIn(directory);
    Throwable caught =
        catchThrowable(() -> new Run(directory, 1).play(ChaosIT.cluster(), product, steps));
    assertThat(caught).hasCauseInstanceOf(Violation.class).hasMessageStartingWith(symptom);
    System.out.println("Caught: " + caught.getCause().getMessage());
  }
}
