package io.flashfleet.cache.demand;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.withinPercentage;

import java.util.HashMap;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class WorkingSetTest {
  @ParameterizedTest
  @ValueSource(ints = {0, 1, 2, 5})
  void smallSetsAreCountedExactly(int reuses) {
    WorkingSet set = new WorkingSet(reuses);
    Map<Long, Integer> touches = new HashMap<>();
    SplittableRandom random = new SplittableRandom(reuses);
    for (int i = 0; i < 3000; i++) {
      long block = random.nextLong(20_000);
      long end = block + random.nextInt(1, 40);
      set.touch(block, end);
      LongStream.range(block, end).forEach(each -> touches.merge(each, 1, Integer::sum));
    }
    assertThat(set.blocks()).isEqualTo(touches.size());
    assertThat(set.reusedBlocks())
        .isEqualTo(touches.values().stream().filter(count -> count > reuses).count());
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 3, 4, 5})
  void aScatteredTenthOfALargeSetIsWithinFivePercent(int seed) {
    WorkingSet set = new WorkingSet(1);
    new SplittableRandom(seed).longs(2_000_000, 0, 1L << 38).forEach(b -> touch(set, b));
    new SplittableRandom(seed).longs(200_000, 0, 1L << 38).forEach(b -> touch(set, b));
    assertThat(set.blocks()).isCloseTo(2_000_000, withinPercentage(5));
    assertThat(set.reusedBlocks()).isCloseTo(200_000, withinPercentage(5));
  }

  @ParameterizedTest
  @ValueSource(ints = {1, 2, 16, 256, 4096})
  void aRangeReusedAfterAScanOfAHundredTimesItsSizeIsWithinFivePercent(int stride) {
    WorkingSet set = new WorkingSet(1);
    for (long i = 0; i < 10_000_000; i++) {
      touch(set, i * stride);
    }
    for (long i = 777_777; i < 877_777; i++) {
      touch(set, i * stride);
    }
    assertThat(set.blocks()).isCloseTo(10_000_000, withinPercentage(5));
    assertThat(set.reusedBlocks()).isCloseTo(100_000, withinPercentage(5));
  }

  @Test
  void theHitCurveFollowsUniformReuse() {
    HitCurve curve = new HitCurve();
    new SplittableRandom(1).longs(4_000_000, 0, 200_000).forEach(curve::touch);
    assertThat(curve.workingSetBlocks()).isCloseTo(200_000, withinPercentage(2));
    assertThat(curve.hitRatio(65_536)).isCloseTo(65_536 / 200_000.0, withinPercentage(5));
    assertThat(curve.hitRatio(1 << 20)).isCloseTo(0.95, withinPercentage(1));
    assertThat(curve.blocksFor(0.475)).isCloseTo(100_000, withinPercentage(10));
  }

  private static void touch(WorkingSet set, long block) {
    set.touch(block, block + 1);
  }
}
