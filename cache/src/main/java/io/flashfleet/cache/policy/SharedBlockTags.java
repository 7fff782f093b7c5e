package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.BitSet;
import java.util.List;

/**
 * T-CLOCK's tags: which disks have a claim on each block of a shared layer, and which of them used
 * it lately. Each disk keeps its own, so a hit costs the same with any number of disks, and private
 * blocks cost nothing. In a shared layer the index's referenced bit says that some disk has a
 * claim.
 */
final class SharedBlockTags {
  private static final int HALF = BlockKey.CLUSTER_BLOCKS;
  private static final int ALL = (1 << HALF) - 1;
  private static final int SAMPLED_CLUSTERS = 64;

  private final ClusterMap map;
  private final List<Account> accounts;
  private final BitSet sharedLayers = new BitSet();
  private long claimedBlocks;

  SharedBlockTags(ClusterMap map, List<Account> accounts) {
    this.map = map;
    this.accounts = accounts;
  }

  /** How many blocks have at least one claim. */
  long claimedBlocks() {
    return claimedBlocks;
  }

  boolean covers(int layer) {
    return sharedLayers.get(layer);
  }

  /** Turns a disk's own layer into a shared one, on all of which it has a claim. */
  void makeShared(Account account) {
    sharedLayers.set(account.layer);
    for (int entry = 0; entry < map.entryLimit(); entry++) {
      int present = map.present(entry);
      if (present != 0 && BlockKey.layer(map.key(entry)) == account.layer) {
        account.tags.put(entry, map.referenced(entry) << HALF | present);
        account.claimed += Integer.bitCount(present);
        claimedBlocks += Integer.bitCount(present);
        map.setReferenced(entry, present);
      }
    }
  }

  /**
   * A disk's first use of a block is its claim, and any later one sets its CLOCK bit. So does the
   * first, if another disk has a claim: the block is being reused, by whichever disk.
   */
  void use(Account account, int entry, long key) {
    int bit = BlockKey.bit(key);
    int tag = account.tags.get(entry);
    if ((tag & bit) == 0) {
      sharedLayers.set(BlockKey.layer(key));
      boolean isFirstClaim = (map.referenced(entry) & bit) == 0;
      account.tags.put(entry, tag | bit | (isFirstClaim ? 0 : bit << HALF));
      account.claimed++;
      claimedBlocks += isFirstClaim ? 1 : 0;
      map.setReferenced(entry, map.referenced(entry) | bit);
    } else if ((tag & bit << HALF) == 0) {
      account.tags.put(entry, tag | bit << HALF);
    }
  }

  static int claimed(Account account, int entry) {
    return account.tags.get(entry) & ALL;
  }

  static int recentlyUsed(Account account, int entry) {
    return account.tags.get(entry) >>> HALF;
  }

  static void clearRecentlyUsed(Account account, int entry) {
    account.tags.put(entry, claimed(account, entry));
  }

  /** Of some blocks, those that another disk used lately, or claims within its share. */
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

  /** Ends one disk's claim on some blocks. */
  void release(Account account, int entry, int blocks) {
    int released = untag(account, entry, blocks);
    if (released != 0) {
      unclaim(entry, released & ~claimedByOthers(account, entry, released));
    }
  }

  void releaseAll(Account account) {
    for (long entry : account.tags.someKeys(Integer.MAX_VALUE)) {
      release(account, (int) entry, ALL);
    }
  }

  /** Ends every claim on a block that is leaving the index. */
  void remove(int entry, long key) {
    int bit = BlockKey.bit(key) & map.referenced(entry);
    if (bit != 0) {
      for (int i = 0; i < accounts.size(); i++) {
        untag(accounts.get(i), entry, bit);
      }
      unclaim(entry, bit);
    }
  }

  /** Estimates how many of a disk's claims are on blocks that another disk claims too. */
  double sharedBlocks(Account account) {
    int claimed = 0;
    int shared = 0;
    for (long entry : account.tags.someKeys(SAMPLED_CLUSTERS)) {
      int blocks = claimed(account, (int) entry);
      claimed += Integer.bitCount(blocks);
      shared += Integer.bitCount(claimedByOthers(account, (int) entry, blocks));
    }
    return claimed == 0 ? 0 : (double) account.claimed * shared / claimed;
  }

  private int claimedByOthers(Account account, int entry, int blocks) {
    int found = 0;
    for (int i = 0; i < accounts.size() && found != blocks; i++) {
      found |= accounts.get(i) == account ? 0 : blocks & claimed(accounts.get(i), entry);
    }
    return found;
  }

  private static int untag(Account account, int entry, int blocks) {
    int tag = account.tags.get(entry);
    int released = tag & blocks;
    if (released != 0) {
      account.tags.put(entry, tag & ~(released | released << HALF));
      account.claimed -= Integer.bitCount(released);
    }
    return released;
  }

  private void unclaim(int entry, int blocks) {
    map.setReferenced(entry, map.referenced(entry) & ~blocks);
    claimedBlocks -= Integer.bitCount(blocks);
  }
}
