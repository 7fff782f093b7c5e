package io.flashfleet.chaos.soak;

import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.Random;
import java.util.function.Predicate;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.CleanupMode;
import org.junit.jupiter.api.io.TempDir;

/** The long schedule, which {@code bin/soak} runs. Its name keeps it out of an ordinary build. */
class Soak {
  @Test
  void noFaultBreaksAPromise(@TempDir(cleanup = CleanupMode.ON_SUCCESS) Path directory)
      throws IOException {
    long seed = Long.getLong("chaos.seed", new Random().nextInt(1_000_000));
    System.out.println("Seed " + seed);
    Predicate<Step> goesOn =
        new Length(
            Duration.ofMinutes(Long.getLong("chaos.minutes", 30)),
            Long.getLong("chaos.faults", 200));
    new Run(directory, seed)
        .play(
            ChaosIT.cluster(),
            Product.built(),
            Schedule.endless(seed).skip(Long.getLong("chaos.skip", 0)).takeWhile(goesOn));
  }

  /** Admits steps until both the time, counted from the first, and the number are reached. */
  private static final class Length implements Predicate<Step> {
    private final Duration duration;
    private final long faults;
    private Instant end;
    private long admitted;

    Length(Duration duration, long faults) {
      this.duration = duration;
      this.faults = faults;
    }

    @Override
    public boolean test(Step step) {
      if (admitted == 0) {
        end = Instant.now().plus(duration);
      }
      return admitted++ < faults || Instant.now().isBefore(end);
    }
  }
}
