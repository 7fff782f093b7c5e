package io.flashfleet.cache.policy;

import io.flashfleet.cache.demand.WorkingSet;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;

/**
 * The rECS and rCrS allocators. Disks start with equal parts, and in each interval a step passes
 * from the lowest-scoring disk to the highest-scoring one that has filled its share.
 *
 * <p>rECS is the fraction of its cached blocks that a disk used again. rCrS multiplies that by the
 * ratio of shared to re-accessed blocks. Taken literally the product is 0 for every disk that
 * shares nothing, however well it uses its flash, so the second factor here is one plus that ratio.
 */
final class ReuseScores {
  private static final int FIRST_PARTS = 10;
  private static final double FILLED = 0.8;

  /** Scores closer than this are noise, and moving flash over them would never settle. */
  private static final double MIN_LEAD = 0.05;

  private static final class Standing {
    int parts = FIRST_PARTS;
    double score;
    double change;
    boolean isFilled;
  }

  private final Map<Account, Standing> standings = new LinkedHashMap<>();
  private final SharedBlockTags sharedTags;
  private final boolean countsSharing;

  ReuseScores(SharedBlockTags sharedTags, boolean countsSharing) {
    this.sharedTags = sharedTags;
    this.countsSharing = countsSharing;
  }

  void add(Account account) {
    account.reaccessed = new WorkingSet(0);
    standings.put(account, new Standing());
  }

  void remove(Account account) {
    standings.remove(account);
  }

  int parts(Account account) {
    return Objects.requireNonNull(standings.get(account)).parts;
  }

  void endInterval() {
    standings.forEach(this::score);
    List<Standing> ranked =
        standings.values().stream()
            .sorted(Comparator.comparingDouble(standing -> standing.score))
            .toList();
    // Prefer to give to a disk whose score is not falling, and take from one whose is not rising.
    ranked.reversed().stream()
        .filter(standing -> standing.isFilled)
        .min(Comparator.comparing(standing -> standing.change < -MIN_LEAD))
        .ifPresent(gainer -> takeStep(gainer, ranked));
  }

  private static void takeStep(Standing gainer, List<Standing> ranked) {
    ranked.stream()
        .filter(standing -> standing.parts > 1 && standing.score < gainer.score - MIN_LEAD)
        .min(Comparator.comparing(standing -> standing.change > MIN_LEAD))
        .ifPresent(
            loser -> {
              loser.parts--;
              gainer.parts++;
            });
  }

  private void score(Account account, Standing standing) {
    WorkingSet reaccessed = Objects.requireNonNull(account.reaccessed);
    double held = (double) Math.max(account.used(), 1);
    double shared = countsSharing ? sharedTags.sharedBlocks(account) : 0;
    double score = (Math.min((double) reaccessed.blocks(), held) + shared) / held;
    reaccessed.clear();
    standing.change = score - standing.score;
    standing.score = score;
    standing.isFilled =
        held >= FILLED * (double) account.share && account.share < account.maximum();
  }
}
