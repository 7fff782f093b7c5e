package io.flashfleet.cache.index;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ClusterMapTest {
  private record Mapping(int slot, boolean isDirty) {}

  private final ClusterMap map = new ClusterMap();

  @ParameterizedTest
  @ValueSource(ints = {16, 300, 40_000})
  void agreesWithAHashMap(int blocks) {
    Random random = new Random(blocks);
    Map<Long, Mapping> model = new HashMap<>();
    for (int step = 0; step < 120_000; step++) {
      long key = BlockKey.of(1 + random.nextInt(2), random.nextInt(blocks));
      boolean isGrowing = step / 20_000 % 2 == 0;
      if (random.nextInt(10) < (isGrowing ? 9 : 1)) {
        model.put(key, new Mapping(step, random.nextBoolean()));
        map.put(key, step, model.get(key).isDirty());
      } else if (model.remove(key) != null) {
        map.remove(map.find(key), key);
      }
    }

    Map<Long, Mapping> found = new HashMap<>();
    for (int entry = 0; entry < map.entryLimit(); entry++) {
      for (int left = map.present(entry); left != 0; left &= left - 1) {
        long key = map.key(entry) + Integer.numberOfTrailingZeros(left);
        boolean isDirty = (map.dirty(entry) & BlockKey.bit(key)) != 0;
        found.put(key, new Mapping(map.slot(map.find(key), key), isDirty));
      }
    }
    assertThat(found).isEqualTo(model);
  }

  @Test
  void aWriteTakesABlockAwayFromTheCleaner() {
    int entry = map.put(0, 7, true);
    map.put(1, 8, true);
    map.setCleaning(entry, 0b11);

    map.put(1, 9, true);

    assertThat(map.cleaning(entry)).isEqualTo(0b01);
  }

  @Test
  void aSharedSlotIsFreeOnlyAfterItsLastReleaseIsDurable() {
    SlotTable slots = new SlotTable(1);
    int slot = slots.allocate();
    slots.retain(slot);

    slots.release(slot);
    assertThat(slots.releasedCount()).isZero();
    slots.release(slot);
    assertThat(slots.freeCount()).isZero();
    slots.freeReleased(1);

    assertThat(slots.allocate()).isEqualTo(slot);
  }
}
