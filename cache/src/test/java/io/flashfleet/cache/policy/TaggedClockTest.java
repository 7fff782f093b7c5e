package io.flashfleet.cache.policy;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.function.LongPredicate;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class TaggedClockTest {
  private static final int BASE = 1;
  private static final long SHARED = BlockKey.of(BASE, 0);

  private final ClusterMap map = new ClusterMap();
  private final Set<Long> cached = new HashSet<>();
  private final Set<Long> dirty = new HashSet<>();
  private final TaggedClock clock = new TaggedClock(map, count(_ -> true), true);
  private int lastLayer = BASE;

  @Test
  void theDiskOverItsSharePaysAndGivesUsedBlocksASecondChance() {
    Account within = disk(10);
    Account over = disk(1);
    touch(within, own(within, 0));
    touch(over, own(over, 0), own(over, 0), own(over, 1));
    assertThat(evictOne()).isEqualTo(own(over, 1));
    assertThat(evictOne()).isEqualTo(own(over, 0));
    assertThat(evictOne()).isEqualTo(own(within, 0));
  }

  @Test
  void aSharedBlockSurvivesWhileAnyOfHundredsOfDisksHasItsClockBitSet() {
    List<Account> clones = IntStream.range(0, 300).mapToObj(_ -> disk(1)).toList();
    touch(clones.getFirst(), SHARED, SHARED + 1);
    touch(clones.getLast(), SHARED);
    assertThat(evictOne()).isEqualTo(SHARED + 1);
    assertThat(cached).containsExactly(SHARED);
    assertThat(clones.getLast().used()).isEqualTo(1);
  }

  @Test
  void aHandCannotTakeWhatAnotherDiskHoldsWithinItsShare() {
    Account within = disk(10);
    Account over = disk(0);
    touch(within, SHARED);
    touch(over, SHARED, own(over, 0), own(over, 0));
    assertThat(evictOne()).isEqualTo(own(over, 0));
    assertThat(over.used()).isZero();
    assertThat(within.used()).isEqualTo(1);
  }

  @Test
  void aMaskedBlockLosesThatDisksClaimAndGoesFirstOnceItHasNone() {
    Account first = disk(10);
    Account second = disk(10);
    touch(first, own(first, 0), SHARED, SHARED);
    touch(second, SHARED, SHARED);
    clock.masked(map.find(SHARED), BlockKey.bit(SHARED), first.layer);
    assertThat(first.tagged).isZero();
    assertThat(second.tagged).isEqualTo(1);
    clock.masked(map.find(SHARED), BlockKey.bit(SHARED), second.layer);
    assertThat(evictOne()).isEqualTo(SHARED);
  }

  @Test
  void privateBlocksCostNoTags() {
    Account account = disk(10);
    touch(account, own(account, 0), own(account, 0), own(account, 99));
    assertThat(account.tags.size()).isZero();
  }

  @Test
  void afterAnyHistoryEveryCleanBlockAndNoDirtyOneCanBeEvicted() {
    SplittableRandom random = new SplittableRandom(1);
    List<Account> disks = new ArrayList<>(List.of(disk(5), disk(50), disk(0)));
    for (int step = 0; step < 5000; step++) {
      Account account = disks.get(random.nextInt(disks.size()));
      long key = BlockKey.of(random.nextBoolean() ? BASE : account.layer, random.nextInt(64));
      int action = random.nextInt(200);
      touch(account, key);
      if (action == 0) {
        clock.remove(account);
        disks.set(disks.indexOf(account), disk(random.nextInt(50)));
      } else if (action == 1 && account.dirty() == 0) {
        clock.stack(account, ++lastLayer);
        account.own = layerCount(lastLayer);
      } else if (action == 2 && BlockKey.layer(key) != BASE) {
        dirty.add(key);
        map.put(key, 0, true);
      } else if (action < 20) {
        clock.masked(map.find(key), BlockKey.bit(key), account.layer);
      } else if (action < 100 && cached.size() > 100) {
        evictOne();
      }
    }
    while (cached.size() > dirty.size()) {
      evictOne();
    }
    assertThat(cached).isEqualTo(dirty).isNotEmpty();
    assertThat(clock.sharedTags.taggedBlocks()).isZero();
    assertThat(disks).allMatch(account -> account.tagged == 0 && account.tags.size() == 0);
  }

  private Account disk(long share) {
    Account account = new Account(++lastLayer, layerCount(lastLayer));
    account.share = share;
    clock.add(account);
    return account;
  }

  private static long own(Account account, long block) {
    return BlockKey.of(account.layer, block);
  }

  private void touch(Account account, long... keys) {
    for (long key : keys) {
      if (cached.add(key)) {
        clock.added(map.put(key, 0, false), key, account.layer);
      } else {
        clock.used(map.find(key), key, account.layer);
      }
    }
  }

  private long evictOne() {
    long[] victim = new long[1];
    for (int calls = 0; clock.victims(victim, 1) == 0; calls++) {
      assertThat(calls).isLessThan(20);
    }
    assertThat(dirty).doesNotContain(victim[0]);
    assertThat(cached.remove(victim[0])).isTrue();
    clock.removed(map.find(victim[0]), victim[0]);
    map.remove(map.find(victim[0]), victim[0]);
    return victim[0];
  }

  private Occupancy layerCount(int layer) {
    return count(key -> BlockKey.layer(key) == layer);
  }

  private Occupancy count(LongPredicate which) {
    return new Occupancy() {
      @Override
      public long cachedBlocks() {
        return cached.stream().filter(which::test).count();
      }

      @Override
      public long dirtyBlocks() {
        return dirty.stream().filter(which::test).count();
      }
    };
  }
}
