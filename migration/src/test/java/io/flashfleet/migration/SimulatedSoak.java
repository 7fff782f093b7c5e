package io.flashfleet.migration;

import io.flashfleet.migration.SoakRun.Kind;
import java.io.IOException;
import java.io.PrintStream;
import java.time.Duration;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import org.junit.jupiter.api.Test;
import org.opentest4j.MultipleFailuresError;

/**
 * What {@code bin/soak --simulated} runs: one {@link SoakRun} after another, until there have been
 * enough crashes. Its name keeps it out of the ordinary tests.
 */
class SimulatedSoak extends ReplicaWorlds {
  private static final int CRASHES_BETWEEN_REPORTS = 10_000;
  private static final int MAX_FAILURES = 10;

  record Tally(long runs, long kills, long powerCuts) {
    Tally plus(Tally other) {
      return new Tally(runs + other.runs, kills + other.kills, powerCuts + other.powerCuts);
    }

    long crashes() {
      return kills + powerCuts;
    }
  }

  @Test
  void losesNothing() {
    long seed = Long.getLong("soak.seed", ThreadLocalRandom.current().nextInt(100_000_000));
    soak(seed, Long.getLong("soak.crashes", 100_000), System.out);
  }

  /** Plays consecutive seeds. It goes on past a few that fail, and throws at the end if any did. */
  static Map<Kind, Tally> soak(long firstSeed, long crashes, PrintStream out) {
    out.printf("Simulating at least %d crashes, from seed %d%n", crashes, firstSeed);
    long startNs = System.nanoTime();
    Map<Kind, Tally> tallies = new EnumMap<>(Kind.class);
    Tally total = new Tally(0, 0, 0);
    List<AssertionError> failures = new ArrayList<>();
    do {
      SoakRun run = new SoakRun(firstSeed + total.runs);
      Tally played = play(run, out, failures);
      tallies.merge(run.kind(), played, Tally::plus);
      total = total.plus(played);
      if (total.crashes() % CRASHES_BETWEEN_REPORTS < played.crashes()) {
        out.printf("%d crashes, up to seed %d%n", total.crashes(), run.seed());
      }
    } while (total.crashes() + failures.size() < crashes && failures.size() < MAX_FAILURES);
    if (!failures.isEmpty()) {
      throw new MultipleFailuresError("The simulated soak failed", failures);
    }

    String row = "%-10s %8s %8s %11s%n";
    out.printf(row, "scenarios", "runs", "kills", "power cuts");
    tallies.forEach(
        (kind, tally) ->
            out.printf(
                row,
                kind.name().toLowerCase(Locale.ROOT),
                tally.runs,
                tally.kills,
                tally.powerCuts));
    out.printf(
        "Nothing was lost in %d crashes, with seeds %d to %d, in %d s.%n",
        total.crashes(),
        firstSeed,
        firstSeed + total.runs - 1,
        Duration.ofNanos(System.nanoTime() - startNs).toSeconds());
    out.printf("To replay one seed: %s%n", replayCommand("SEED"));
    return tallies;
  }

  private static Tally play(SoakRun run, PrintStream out, List<AssertionError> failures) {
    try {
      CrashCount crashes = run.simulation().play(run::armFaults).crashes;
      return new Tally(1, crashes.kills(), crashes.powerCuts());
    } catch (AssertionError | RuntimeException | IOException e) {
      String failure = "Seed %d failed. To replay it: %s";
      failure = failure.formatted(run.seed(), replayCommand(run.seed()));
      out.println(failure);
      failures.add(new AssertionError(failure + "\n" + e.getMessage(), e));
      return new Tally(1, 0, 0);
    }
  }

  private static String replayCommand(Object seed) {
    return "bin/soak --simulated --seed " + seed + " --crashes 1";
  }
}
