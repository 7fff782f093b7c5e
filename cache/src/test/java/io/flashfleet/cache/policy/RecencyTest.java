package io.flashfleet.cache.policy;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class RecencyTest {
  private final ClusterMap map = new ClusterMap();
  private final Recency recency = new Recency(map);

  @ParameterizedTest
  @ValueSource(doubles = {1, 0.9, 0.5, 0.05})
  void anOlderClusterNeverSeemsNewerWhileTheIndexGrows(double newPerTouch) {
    SplittableRandom random = new SplittableRandom(1);
    int[] touchedAt = new int[60_000];
    for (int time = 0; time < touchedAt.length; time++) {
      int entries = map.entryLimit();
      int entry =
          entries == 0 || random.nextDouble() < newPerTouch
              ? map.mark(ClusterMap.NONE, BlockKey.of(1, (long) entries * BlockKey.CLUSTER_BLOCKS))
              : entries - 1 - random.nextInt(entries / 8 + 1);
      recency.touch(entry);
      touchedAt[entry] = time;
      if (time % 5000 == 4999) {
        assertAgesFollow(touchedAt);
      }
    }
  }

  private void assertAgesFollow(int[] touchedAt) {
    int[] ages =
        IntStream.range(0, map.entryLimit())
            .boxed()
            .sorted((a, b) -> touchedAt[b] - touchedAt[a])
            .mapToInt(recency::age)
            .toArray();
    assertThat(ages).isSorted();
    assertThat(ages[ages.length / 32 + 1]).as("the age just past the newest").isPositive();
  }
}
