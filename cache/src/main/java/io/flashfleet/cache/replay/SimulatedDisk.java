package io.flashfleet.cache.replay;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.PackedMap;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.cache.policy.HotBlocks;
import io.flashfleet.cache.policy.StagedData;
import java.io.IOException;
import java.io.UncheckedIOException;
import org.jspecify.annotations.Nullable;

/** A disk on a {@link SimulatedHost}. It asks the policy what the agent would, and counts. */
public final class SimulatedDisk {
  private final String name;

  /** For a clone, the mask of written blocks in each cluster. */
  private final @Nullable PackedMap written;

  private SimulatedHost host;
  private AdmissionPolicy policy;
  private int layer;
  private long blockTouches;
  private long hits;
  private long readTouches;
  private long readHits;
  private long stagedHits;
  private long flashWrites;

  SimulatedDisk(SimulatedHost host, String name, DiskOptions options, boolean isClone) {
    this.name = name;
    this.written = isClone ? new PackedMap(BlockKey.CLUSTER_BLOCKS) : null;
    this.host = host;
    this.layer = host.flash.newLayer();
    this.policy = host.flash.attach(layer, options.settings());
    host.clones += isClone ? 1 : 0;
  }

  public String name() {
    return name;
  }

  public void access(boolean isWrite, long offset, long length) {
    SimulatedFlash flash = host.flash;
    StagedData stagedData = flash.policy.stagedData();
    boolean stages = stagedData.capacity() > 0;
    int kind = policy.classify(offset, length, isWrite);
    long first = offset / BlockKey.BLOCK_BYTES;
    long end = BlockKey.endBlock(offset + length);
    int found = 0;
    long firstRefused = end;
    long lastRefused = first;
    for (long block = first; block < end; block++) {
      long own = BlockKey.of(layer, block);
      long key = written == null ? own : locate(written, block, isWrite);
      if (flash.use(key, layer)) {
        found++;
        flashWrites += isWrite ? 1 : 0;
        continue;
      }
      boolean wasStaged = stages && !isWrite && stagedData.get(own, null, 0);
      found += wasStaged ? 1 : 0;
      stagedHits += wasStaged ? 1 : 0;
      boolean isUnfinished = (block + 1) * BlockKey.BLOCK_BYTES > offset + length;
      if (policy.admits(kind, block, isUnfinished, key != own && host.clones > 1)) {
        flash.add(key, layer);
        flash.evictSurplus();
        flashWrites++;
        stagedData.drop(own, own + 1);
      } else if (kind != AdmissionPolicy.BYPASS) {
        firstRefused = Math.min(firstRefused, block);
        lastRefused = block;
        if (stages && !isWrite) {
          stagedData.put(own, null, 0);
        }
      }
    }
    if (isWrite) {
      stagedData.drop(BlockKey.of(layer, first), BlockKey.of(layer, end));
    } else {
      readTouches += end - first;
      readHits += found;
    }
    blockTouches += end - first;
    hits += found;
    if (firstRefused < end) {
      policy.refused(kind, firstRefused, lastRefused + 1);
    }
    policy.served(offset, length, isWrite);
  }

  boolean readsFromBase(long block) {
    return written != null
        && (written.get(block / BlockKey.CLUSTER_BLOCKS) & BlockKey.bit(block)) == 0;
  }

  /** Returns the key of a clone's block, which a write moves from the base to its own layer. */
  private long locate(PackedMap masks, long block, boolean isWrite) {
    if (readsFromBase(block)) {
      long base = BlockKey.of(SimulatedFlash.BASE_LAYER, block);
      if (!isWrite) {
        return base;
      }
      long cluster = block / BlockKey.CLUSTER_BLOCKS;
      masks.put(cluster, masks.get(cluster) | BlockKey.bit(block));
      host.flash.mask(base, layer);
    }
    return BlockKey.of(layer, block);
  }

  /**
   * Migrates at once, with the demand history and, if asked, the cached reuse working set. The
   * counts go on, and include the copy's flash writes. Returns this disk.
   */
  public SimulatedDisk moveTo(SimulatedHost destination, boolean withCache) {
    long[] hot = withCache ? hotBlocks() : new long[0];
    AdmissionPolicy before = policy;
    host.flash.policy.detach(before);
    host.clones -= written != null ? 1 : 0;
    host = destination;
    host.clones += written != null ? 1 : 0;
    layer = host.flash.newLayer();
    policy = host.flash.attach(layer, before.settings());
    try {
      policy.meter.restore(before.meter.history());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    host.flash.policy.rebalance();
    for (long block : hot) {
      host.flash.add(BlockKey.of(layer, block), layer);
    }
    flashWrites += hot.length;
    return this;
  }

  /** The cached reuse working set, most recent first. */
  public long[] hotBlocks() {
    HotBlocks hot = host.flash.policy.hotBlocks(policy);
    boolean more = true;
    while (more) {
      more = hot.visitMore();
    }
    return hot.toArray(Integer.MAX_VALUE);
  }

  public DiskDemand demand() {
    return policy.demand();
  }

  long lastPredictedBytes() {
    return policy.meter.lastPredicted() * BlockKey.BLOCK_BYTES;
  }

  public Counts counts() {
    return new Counts(blockTouches, hits, readTouches, readHits, stagedHits, flashWrites);
  }
}
