package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.ClusterMap.NONE;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.cache.policy.CachePolicy;
import io.flashfleet.cache.policy.Occupancy;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.storage.Image;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;

/**
 * All that memory knows of the flash. Each change is made here and appended to the log in one step.
 * This object's monitor is the index lock: it is held for every change, and never across I/O. The
 * volatile fields may be read without it.
 */
final class Index implements Occupancy {
  final Layout layout;
  private final long firstSlotOffset;

  @GuardedBy("this")
  final ClusterMap clusters = new ClusterMap();

  @GuardedBy("this")
  final Map<Integer, Layer> layers = new LinkedHashMap<>();

  @GuardedBy("this")
  final SlotTable slots;

  @GuardedBy("this")
  final MapLog log;

  volatile long cachedBlocks;
  volatile long dirtyBlocks;

  volatile CachePolicy policy;

  @GuardedBy("this")
  Replacement replacement;

  Index(Layout layout, long generation) {
    this.layout = layout;
    firstSlotOffset = layout.firstSlotOffset();
    slots = new SlotTable(layout.slotCount());
    log = new MapLog(layout.logPages(), generation);
    setPolicy(PolicyOptions.DEFAULTS, 0);
  }

  @GuardedBy("this")
  void setPolicy(PolicyOptions options, long nowNs) {
    policy = new CachePolicy(clusters, this, slots.capacity(), options, nowNs);
    replacement = policy.replacement();
  }

  @Override
  public long cachedBlocks() {
    return cachedBlocks;
  }

  @Override
  public long dirtyBlocks() {
    return dirtyBlocks;
  }

  /** Where a slot lies on flash. It needs no lock. */
  long offsetOf(int slot) {
    return firstSlotOffset + (long) slot * BlockKey.BLOCK_BYTES;
  }

  @GuardedBy("this")
  Layer layerOf(long key) {
    return Objects.requireNonNull(layers.get(BlockKey.layer(key)));
  }

  @GuardedBy("this")
  int slot(long key) {
    return clusters.slot(clusters.find(key), key);
  }

  @GuardedBy("this")
  boolean isDirty(int entry, long key) {
    return entry != NONE && (clusters.dirty(entry) & BlockKey.bit(key)) != 0;
  }

  /** Maps a block to a slot that has been written and described, and returns its entry. */
  @GuardedBy("this")
  int put(Layer layer, long key, int slot, boolean isDirty, int user) {
    int entry = clusters.find(key);
    int oldSlot = clusters.slot(entry, key);
    boolean wasDirty = isDirty(entry, key);
    entry = clusters.put(key, slot, isDirty);
    if (oldSlot == NONE) {
      replacement.added(entry, key, user);
    } else {
      slots.release(oldSlot);
    }
    count(layer, oldSlot == NONE ? 1 : 0, (isDirty ? 1 : 0) - (wasDirty ? 1 : 0));
    byte type = isDirty ? Records.PUT_DIRTY : Records.PUT_CLEAN;
    append(layer, type, slots.sectors(slot), key, Records.slotAndCrc(slot, slots.crc(slot)));
    if (isDirty) {
      layer.dirtyRegions.set(Layer.region(BlockKey.block(key)));
      layer.flushLsn = log.lsn();
    }
    return entry;
  }

  /** Unmaps a block that is present. */
  @GuardedBy("this")
  void drop(Layer layer, int entry, long key) {
    boolean wasDirty = isDirty(entry, key);
    unmap(layer, entry, key);
    append(layer, Records.DROP, 0, key, 0);
    layer.lastDropLsn = log.lsn();
    if (wasDirty) {
      layer.flushLsn = log.lsn();
    }
  }

  /** Unmaps a block with no record, which is right only if flash no longer lists its layer. */
  @GuardedBy("this")
  void unmap(Layer layer, int entry, long key) {
    count(layer, -1, isDirty(entry, key) ? -1 : 0);
    slots.release(clusters.slot(entry, key));
    replacement.removed(entry, key);
    clusters.remove(entry, key);
  }

  @GuardedBy("this")
  void markClean(Layer layer, int entry, long key) {
    clusters.setDirty(entry, clusters.dirty(entry) & ~BlockKey.bit(key));
    clusters.setCleaning(entry, clusters.cleaning(entry) & ~BlockKey.bit(key));
    count(layer, 0, -1);
    append(layer, Records.CLEANED, 0, key, 0);
    // Were this lost, the block would come back dirty and hide a later write to the image.
    layer.flushLsn = log.lsn();
  }

  @GuardedBy("this")
  void count(Layer layer, int cached, int dirty) {
    if (cached != 0) {
      layer.cachedBlocks += cached;
      cachedBlocks += cached;
    }
    if (dirty != 0) {
      layer.dirtyBlocks += dirty;
      dirtyBlocks += dirty;
    }
  }

  @GuardedBy("this")
  void append(Layer layer, byte type, int flags, long key, long value) {
    log.append(type, flags, key, value);
    layer.unbilledRecords++;
  }

  /** The records that a checkpoint needs beside blocks: each layer's stamp, state and intents. */
  @GuardedBy("this")
  List<Records.Entry> layerRecords() {
    List<Records.Entry> records = new ArrayList<>();
    for (Layer layer : layers.values()) {
      if (layer.stamp != Image.NO_STAMP) {
        records.add(new Records.Entry(Records.STAMP, 0, layer.key(0), layer.stamp));
      }
      if (layer.state != 0) {
        records.add(new Records.Entry(Records.STATE, 0, layer.key(0), layer.state));
      }
      for (long region : layer.intentRegions) {
        records.add(new Records.Entry(Records.SET_INTENT, 0, layer.key(region), 0));
      }
    }
    return records;
  }
}
