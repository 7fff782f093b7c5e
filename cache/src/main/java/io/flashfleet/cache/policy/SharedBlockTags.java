package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.BitSet;
import java.util.List;

/**
 * T-CLOCK's tags: a disk tags each block of a shared layer that it uses, and the block then counts
 * towards its share. Each disk keeps its own tags, so a hit costs the same with any number of
 * disks, and private blocks cost nothing. In a shared layer the index's referenced bit says that
 * some disk has tagged the block.
 */
final class SharedBlockTags {
  private static final int HALF = BlockKey.CLUSTER_BLOCKS;
  private static final int ALL = (1 << HALF) - 1;
  private static final int SAMPLED_CLUSTERS = 64;

  private final ClusterMap map;
  private final List<Account> accounts;
  private final BitSet sharedLayers = new BitSet();
  private long taggedBlocks;

  SharedBlockTags(ClusterMap map, List<Account> accounts) {
    this.map = map;
    this.accounts = accounts;
  }

  /** How many blocks have at least one tag. */
  long taggedBlocks() {
    return taggedBlocks;
  }

  boolean covers(int layer) {
    return sharedLayers.get(layer);
  }

  /** Turns a disk's own layer into a shared one, and tags all its blocks for that disk. */
  void makeShared(Account account) {
    sharedLayers.set(account.layer);
    for (int entry = 0; entry < map.entryLimit(); entry++) {
      int present = map.present(entry);
      if (present != 0 && BlockKey.layer(map.key(entry)) == account.layer) {
        account.tags.put(entry, map.referenced(entry) << HALF | present);
        account.tagged += Integer.bitCount(present);
        taggedBlocks += Integer.bitCount(present);
        map.setReferenced(entry, present);
      }
    }
  }

  /**
   * A disk's first use of a block tags it, and any later one sets its CLOCK bit. The first use sets
   * the bit too if another disk has tagged the block, since that is also reuse.
   */
  void use(Account account, int entry, long key) {
    int bit = BlockKey.bit(key);
    int tag = account.tags.get(entry);
    if ((tag & bit) == 0) {
      sharedLayers.set(BlockKey.layer(key));
      boolean isFirstTag = (map.referenced(entry) & bit) == 0;
      account.tags.put(entry, tag | bit | (isFirstTag ? 0 : bit << HALF));
      account.tagged++;
      taggedBlocks += isFirstTag ? 1 : 0;
      map.setReferenced(entry, map.referenced(entry) | bit);
    } else if ((tag & bit << HALF) == 0) {
      account.tags.put(entry, tag | bit << HALF);
    }
  }

  static int tagged(Account account, int entry) {
    return account.tags.get(entry) & ALL;
  }

  static int recentlyUsed(Account account, int entry) {
    return account.tags.get(entry) >>> HALF;
  }

  static void clearRecentlyUsed(Account account, int entry) {
    account.tags.put(entry, tagged(account, entry));
  }

  /** The blocks of a mask that another disk used lately, or has tagged while within its share. */
  int keptByOthers(Account account, int entry, int blocks) {
    int kept = 0;
    for (int i = 0; i < accounts.size() && kept != blocks; i++) {
      Account other = accounts.get(i);
      int tag = other == account ? 0 : other.tags.get(entry);
      if (tag != 0) {
        kept |= blocks & (other.used() <= other.share ? tag : tag >>> HALF);
      }
    }
    return kept;
  }

  /** Removes one disk's tags from some blocks. */
  void release(Account account, int entry, int blocks) {
    int released = untag(account, entry, blocks);
    if (released != 0) {
      clearIndexBits(entry, released & ~taggedByOthers(account, entry, released));
    }
  }

  void releaseAll(Account account) {
    for (long entry : account.tags.someKeys(Integer.MAX_VALUE)) {
      release(account, (int) entry, ALL);
    }
  }

  /** Removes every disk's tag from a block that is leaving the index. */
  void remove(int entry, long key) {
    int bit = BlockKey.bit(key) & map.referenced(entry);
    if (bit != 0) {
      for (int i = 0; i < accounts.size(); i++) {
        untag(accounts.get(i), entry, bit);
      }
      clearIndexBits(entry, bit);
    }
  }

  /** Estimates how many of the blocks that a disk has tagged are tagged by another disk too. */
  double sharedBlocks(Account account) {
    int tagged = 0;
    int shared = 0;
    for (long entry : account.tags.someKeys(SAMPLED_CLUSTERS)) {
      int blocks = tagged(account, (int) entry);
      tagged += Integer.bitCount(blocks);
      shared += Integer.bitCount(taggedByOthers(account, (int) entry, blocks));
    }
    return tagged == 0 ? 0 : (double) account.tagged * shared / tagged;
  }

  private int taggedByOthers(Account account, int entry, int blocks) {
    int found = 0;
    for (int i = 0; i < accounts.size() && found != blocks; i++) {
      found |= accounts.get(i) == account ? 0 : blocks & tagged(accounts.get(i), entry);
    }
    return found;
  }

  private static int untag(Account account, int entry, int blocks) {
    int tag = account.tags.get(entry);
    int released = tag & blocks;
    if (released != 0) {
      account.tags.put(entry, tag & ~(released | released << HALF));
      account.tagged -= Integer.bitCount(released);
    }
    return released;
  }

  private void clearIndexBits(int entry, int blocks) {
    map.setReferenced(entry, map.referenced(entry) & ~blocks);
    taggedBlocks -= Integer.bitCount(blocks);
  }
}
