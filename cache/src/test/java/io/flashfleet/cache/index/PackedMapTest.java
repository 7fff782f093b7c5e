package io.flashfleet.cache.index;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.HashMap;
import java.util.Map;
import java.util.SplittableRandom;
import org.junit.jupiter.api.Test;

class PackedMapTest {
  @Test
  void agreesWithAHashMap() {
    SplittableRandom random = new SplittableRandom(1);
    PackedMap map = new PackedMap(Integer.SIZE);
    Map<Long, Integer> model = new HashMap<>();
    for (int step = 1; step <= 30_000; step++) {
      long key = random.nextLong(700) * 6_000_000;
      int value = random.nextBoolean() ? 0 : random.nextInt();
      map.put(key, value);
      model.put(key, value);
      if (step % 1000 == 0) {
        model.forEach((k, v) -> assertThat(map.get(k)).isEqualTo(v));
        map.replaceAll((_, v) -> v % 3);
        model.replaceAll((_, v) -> v % 3);
        model.values().removeIf(v -> v == 0);
        assertThat(map.size()).isEqualTo(model.size());
        assertThat(map.someKeys(1000))
            .containsExactlyInAnyOrder(model.keySet().toArray(Long[]::new));
      }
    }
  }
}
