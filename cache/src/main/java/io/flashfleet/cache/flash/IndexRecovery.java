package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.cache.index.ClusterMap.NONE;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/**
 * Rebuilds the index: loads the checkpoint, replays the log, passes over torn writes so that their
 * blocks keep the version before, and drops the clean blocks that an intent puts in doubt. It only
 * reads.
 */
final class IndexRecovery {
  private static final int CHECKED_AT_ONCE = 256;

  private final Flash flash;
  private final Index index;
  private final ClusterMap clusters;
  private final Set<Long> intents = new HashSet<>();
  private final int[] slots = new int[BlockKey.CLUSTER_BLOCKS];
  private boolean hasChanges;

  IndexRecovery(Flash flash, Index index) {
    this.flash = flash;
    this.index = index;
    clusters = index.clusters;
  }

  /** Returns whether the index now differs from the checkpoint. */
  boolean run(Superblock superblock) throws IOException {
    synchronized (index) {
      for (Layer.Label label : superblock.layers()) {
        index.layers.put(label.id(), new Layer(label));
      }
    }
    // A scratch layer's number may be given out again, so its blocks must leave the checkpoint.
    hasChanges = !new CheckpointReader(flash, index).read(superblock.checkpoint(), this::apply);
    hasChanges |= !intents.isEmpty();
    List<Records.Entry> tail =
        new LogReader(flash, index.layout, superblock.checkpoint()).read(this::replay);
    applyIntact(tail);
    synchronized (index) {
      for (int entry = 0; entry < clusters.entryLimit(); entry++) {
        if (clusters.present(entry) != 0) {
          settle(entry);
        }
      }
    }
    return hasChanges;
  }

  private void applyIntact(List<Records.Entry> tail) throws IOException {
    if (tail.isEmpty()) {
      return;
    }
    BlockBatch batch = new BlockBatch(Math.min(CHECKED_AT_ONCE, tail.size()), unused -> {});
    for (int done = 0; done < tail.size(); done += batch.capacity()) {
      List<Records.Entry> records =
          tail.subList(done, Math.min(tail.size(), done + batch.capacity()));
      batch.io.clear();
      for (int i = 0; i < records.size(); i++) {
        if (records.get(i).isPut()) {
          long offset = index.offsetOf(records.get(i).slot());
          batch.io.addMerging(false, offset, i * BLOCK_BYTES, BLOCK_BYTES);
        }
      }
      flash.readSlots(batch.io);
      for (int i = 0; i < records.size(); i++) {
        if (!records.get(i).isPut() || batch.checksum(i) == records.get(i).crc()) {
          apply(records.get(i));
        }
      }
    }
    hasChanges = true;
  }

  private void replay(Records.Entry record) {
    hasChanges = true;
    apply(record);
  }

  @SuppressWarnings("GuardedBy") // Runs for millions of records, before any other thread starts.
  private void apply(Records.Entry record) {
    long key = record.key();
    Layer layer = index.layers.get(BlockKey.layer(key));
    if (layer == null) {
      return;
    }
    switch (record.type()) {
      case Records.PUT_CLEAN, Records.PUT_DIRTY -> {
        index.slots.describe(record.slot(), record.crc(), record.flags());
        clusters.put(key, record.slot(), record.type() == Records.PUT_DIRTY);
      }
      case Records.DROP -> {
        int entry = clusters.find(key);
        if (clusters.slot(entry, key) != NONE) {
          clusters.remove(entry, key);
        }
      }
      case Records.CLEANED -> {
        int entry = clusters.find(key);
        if (entry != NONE) {
          clusters.setDirty(entry, clusters.dirty(entry) & ~BlockKey.bit(key));
        }
      }
      case Records.SET_INTENT -> intents.add(key);
      case Records.CLEAR_INTENT -> intents.remove(key);
      case Records.STAMP -> layer.stamp = record.value();
      case Records.STATE -> layer.state = (int) record.value();
      default -> throw new IllegalStateException("unknown record type " + record.type());
    }
  }

  /**
   * Drops a cluster's clean blocks if its region has an intent, and counts the blocks that stay.
   */
  @GuardedBy("index")
  private void settle(int entry) {
    long cluster = clusters.key(entry);
    Layer layer = index.layerOf(cluster);
    int region = Layer.region(BlockKey.block(cluster));
    int dirty = clusters.dirty(entry);
    if (isInDoubt(layer, region)) {
      for (int left = clusters.present(entry) & ~dirty; left != 0; left &= left - 1) {
        clusters.remove(entry, cluster + Integer.numberOfTrailingZeros(left));
      }
    }
    int count = clusters.copySlots(entry, slots);
    for (int i = 0; i < count; i++) {
      index.slots.retain(slots[i]);
    }
    index.count(layer, count, Integer.bitCount(dirty));
    if (dirty != 0) {
      layer.dirtyRegions.set(region);
    }
  }

  private boolean isInDoubt(Layer layer, int region) {
    return !intents.isEmpty()
        && (intents.contains(layer.key(region))
            || intents.contains(layer.key(Intents.WHOLE_LAYER)));
  }
}
