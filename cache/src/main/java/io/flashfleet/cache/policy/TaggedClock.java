package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * T-CLOCK (Song, Lee and Kim), enforcing shares at replacement time. Each disk has its own hand,
 * and the disk furthest over its share gives up the next blocks. A hand clears only its own disk's
 * CLOCK bits, so a shared block stays until every disk has stopped using it.
 *
 * <p>A common hand goes first, over the blocks that no attached disk owns or has tagged. Without
 * shares it is the only hand and sweeps everything, which is plain CLOCK.
 */
final class TaggedClock implements Replacement {
  /** A disk's hand is used only if it can expect a clean block within this many index entries. */
  private static final int MAX_ENTRIES_PER_VICTIM = 256;

  final SharedBlockTags sharedTags;
  final Recency recency;
  private final ClusterMap map;
  private final Occupancy occupancy;
  private final boolean hasShares;
  private final List<Account> accounts = new ArrayList<>();
  private @Nullable Account[] byLayer = new Account[16];
  private int commonHand;

  /** Whether any disk has a limit. Most hosts have none, and need never look for a surplus. */
  boolean hasLimits;

  TaggedClock(ClusterMap map, Occupancy occupancy, boolean hasShares) {
    this.map = map;
    this.occupancy = occupancy;
    this.hasShares = hasShares;
    this.sharedTags = new SharedBlockTags(map, accounts);
    this.recency = new Recency(map);
  }

  void add(Account account) {
    accounts.add(account);
    register(account);
  }

  void remove(Account account) {
    sharedTags.releaseAll(account);
    accounts.remove(account);
    byLayer[account.layer] = null;
  }

  /** Puts a new layer on top of a disk's own, which others may share from now on. */
  void stack(Account account, int newLayer) {
    if (hasShares) {
      sharedTags.makeShared(account);
    }
    byLayer[account.layer] = null;
    account.layer = newLayer;
    register(account);
  }

  private void register(Account account) {
    if (account.layer >= byLayer.length) {
      byLayer = Arrays.copyOf(byLayer, 2 * account.layer);
    }
    byLayer[account.layer] = account;
  }

  private @Nullable Account owner(int layer) {
    return layer < byLayer.length ? byLayer[layer] : null;
  }

  @Override
  public void added(int entry, long key, int user) {
    recency.touch(entry);
    Account account = owner(user);
    if (account != null && isShared(key)) {
      sharedTags.use(account, entry, key);
    }
  }

  @Override
  public void used(int entry, long key, int user) {
    Account account = owner(user);
    if (account == null) {
      return;
    }
    recency.touch(entry);
    if (isShared(key)) {
      sharedTags.use(account, entry, key);
    } else {
      map.setReferenced(entry, map.referenced(entry) | BlockKey.bit(key));
    }
    if (account.reaccessed != null) {
      account.reaccessed.touch(key, key + 1);
    }
  }

  private boolean isShared(long key) {
    return hasShares && owner(BlockKey.layer(key)) == null;
  }

  @Override
  public void removed(int entry, long key) {
    if (sharedTags.covers(BlockKey.layer(key))) {
      sharedTags.remove(entry, key);
    }
  }

  @Override
  public void masked(int entry, int blocks, int user) {
    Account account = owner(user);
    if (account != null) {
      sharedTags.release(account, entry, blocks);
    }
  }

  @Override
  public int victims(long[] keys, int wanted) {
    Account loser = hasShares ? chooseLoser() : null;
    if (loser == null) {
      return sweep(null, keys, wanted);
    }
    // Evict a few at a time, since another disk may then be further over its share.
    return sweep(loser, keys, Math.clamp(loser.used() / 32, Math.min(16, wanted), wanted));
  }

  @Override
  public int surplus(long[] keys, int wanted) {
    Account account = firstWithSurplus();
    return account == null
        ? NO_SURPLUS
        : sweep(account, keys, (int) Math.min(account.surplus(), wanted));
  }

  @Override
  public boolean hasSurplus() {
    return firstWithSurplus() != null;
  }

  private @Nullable Account firstWithSurplus() {
    for (int i = 0; hasLimits && i < accounts.size(); i++) {
      if (accounts.get(i).surplus() > 0) {
        return accounts.get(i);
      }
    }
    return null;
  }

  /** Returns the disk that gives up the next blocks, or null for the common hand. */
  private @Nullable Account chooseLoser() {
    long allClean = occupancy.cachedBlocks() - occupancy.dirtyBlocks();
    // The fewest clean blocks worth a sweep. Capped at the mean, so that some hand qualifies.
    long worthwhile =
        Math.max(
            1,
            Math.min(map.entryLimit() / MAX_ENTRIES_PER_VICTIM, allClean / (accounts.size() + 1)));
    long untagged = allClean - sharedTags.taggedBlocks();
    Account loser = null;
    double worst = Double.NEGATIVE_INFINITY;
    for (int i = 0; i < accounts.size(); i++) {
      Account account = accounts.get(i);
      long used = account.used();
      long clean = used - account.dirty();
      untagged -= clean - account.tagged;
      double fullness = (double) used / Math.max(account.share, 1);
      double excess = used > account.minimum() ? fullness : -1 / fullness;
      if (clean >= worthwhile && excess > worst) {
        worst = excess;
        loser = account;
      }
    }
    return untagged >= worthwhile ? null : loser;
  }

  private int sweep(@Nullable Account account, long[] keys, int wanted) {
    int entries = map.entryLimit();
    int hand = account == null ? commonHand : account.hand;
    int count = 0;
    for (int left = Math.min(SCAN_ENTRIES, entries); left > 0 && count < wanted; left--) {
      int cold = map.present(hand) == 0 ? 0 : pass(account, hand, wanted - count);
      for (; cold != 0 && count < wanted; cold &= cold - 1) {
        keys[count++] = map.key(hand) + Integer.numberOfTrailingZeros(cold);
      }
      if (cold == 0) {
        hand = hand + 1 == entries ? 0 : hand + 1;
      }
    }
    if (account == null) {
      commonHand = hand;
    } else {
      account.hand = hand;
    }
    return count;
  }

  /**
   * Returns the blocks of an entry that a hand may evict. If they are no more than {@code room},
   * the hand will move on, so the others use up their second chance.
   */
  private int pass(@Nullable Account account, int entry, int room) {
    int layer = BlockKey.layer(map.key(entry));
    if (sharedTags.covers(layer)) {
      return account == null ? unreferenced(entry) : passShared(account, entry, room);
    }
    if (owner(layer) != account && (hasShares || account != null)) {
      return 0;
    }
    int cold = unreferenced(entry);
    if (Integer.bitCount(cold) <= room) {
      map.setReferenced(entry, 0);
    }
    return cold;
  }

  private int passShared(Account account, int entry, int room) {
    int unused =
        SharedBlockTags.tagged(account, entry) & ~SharedBlockTags.recentlyUsed(account, entry);
    int kept = sharedTags.keptByOthers(account, entry, unused);
    sharedTags.release(account, entry, kept);
    int cold = unused & ~kept & ~map.dirty(entry);
    if (Integer.bitCount(cold) <= room) {
      SharedBlockTags.clearRecentlyUsed(account, entry);
    }
    return cold;
  }

  private int unreferenced(int entry) {
    return map.present(entry) & ~map.dirty(entry) & ~map.referenced(entry);
  }
}
