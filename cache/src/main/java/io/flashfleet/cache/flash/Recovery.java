package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.cache.index.ClusterMap.NONE;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/**
 * Rebuilds the index: loads the checkpoint, replays the log, passes over torn writes so that their
 * blocks keep the version before, and drops the clean blocks that an intent puts in doubt. It only
 * reads.
 */
final class Recovery {
  private static final int CHECKED_AT_ONCE = 256;

  private final Flash flash;
  private final Layout layout;
  private final Index index;
  private final ClusterMap clusters;
  private final Set<Long> intents = new HashSet<>();
  private final int[] slots = new int[BlockKey.CLUSTER_BLOCKS];
  private boolean hasChanges;

  Recovery(Flash flash, Layout layout, Index index) {
    this.flash = flash;
    this.layout = layout;
    this.index = index;
    clusters = index.clusters;
  }

  /** Returns whether the index now differs from the checkpoint. */
  boolean run(Superblock superblock) throws IOException {
    superblock.layers().forEach(label -> index.layers.put(label.id(), new Layer(label)));
    load(superblock.checkpoint());
    hasChanges |= !intents.isEmpty();
    List<Records.Entry> tail =
        new LogReader(flash, layout, superblock.checkpoint()).read(this::replay);
    applyIntact(tail);
    for (int entry = 0; entry < clusters.entryLimit(); entry++) {
      if (clusters.present(entry) != 0) {
        settle(entry);
      }
    }
    return hasChanges;
  }

  private void load(Checkpoint checkpoint) throws IOException {
    MemorySegment memory = Buffers.aligned(Math.min(Checkpoint.CHUNK_BYTES, checkpoint.bytes()));
    ByteBuffer chunk = memory.asByteBuffer();
    for (long done = 0; done < checkpoint.bytes(); ) {
      long size = Math.min(Checkpoint.CHUNK_BYTES, checkpoint.bytes() - done);
      flash.readCheckpoint(
          layout.checkpointOffset(checkpoint.area()) + done, memory.asSlice(0, size));
      int length = chunk.clear().getInt(Checkpoint.LENGTH_AT);
      if (length < Checkpoint.HEADER_BYTES
          || length > size
          || chunk.getLong(Checkpoint.NONCE_AT) != checkpoint.nonce() + done
          || !Checksums.isIntact(chunk, 0, length)) {
        throw Superblocks.damaged("its map checkpoint is unreadable at byte " + done);
      }
      chunk.limit(length).position(Checkpoint.HEADER_BYTES);
      while (chunk.hasRemaining()) {
        if (chunk.get(chunk.position()) == Checkpoint.CLUSTER) {
          loadCluster(chunk.position(chunk.position() + 1));
        } else {
          apply(Records.read(chunk));
        }
      }
      done += Layout.roundUp(length, Buffers.ALIGNMENT);
    }
  }

  private void loadCluster(ByteBuffer chunk) {
    long key = chunk.getLong();
    int present = chunk.getChar();
    int dirty = chunk.getChar();
    boolean isListed = index.layers.containsKey(BlockKey.layer(key));
    for (int i = 0; i < Integer.bitCount(present); i++) {
      slots[i] = chunk.getInt();
      int crc = chunk.getInt();
      int sectors = chunk.get() & 0xff;
      if (isListed) {
        index.slots.describe(slots[i], crc, sectors);
      }
    }
    if (isListed) {
      clusters.putCluster(key, present, dirty, slots);
    } else {
      // A scratch layer's number may be given out again, so its blocks must leave the checkpoint.
      hasChanges = true;
    }
  }

  private void applyIntact(List<Records.Entry> tail) throws IOException {
    if (tail.isEmpty()) {
      return;
    }
    BlockBatch batch = new BlockBatch(Math.min(CHECKED_AT_ONCE, tail.size()), unused -> {});
    long firstSlotOffset = layout.firstSlotOffset();
    for (int done = 0; done < tail.size(); done += batch.capacity()) {
      List<Records.Entry> records =
          tail.subList(done, Math.min(tail.size(), done + batch.capacity()));
      batch.io.clear();
      for (int i = 0; i < records.size(); i++) {
        if (records.get(i).isPut()) {
          long offset = firstSlotOffset + (long) records.get(i).slot() * BLOCK_BYTES;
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
        if (index.slot(key) != NONE) {
          clusters.remove(clusters.find(key), key);
        }
      }
      case Records.CLEANED -> {
        if (index.slot(key) != NONE) {
          clusters.put(key, index.slot(key), false);
        }
      }
      case Records.SET_INTENT -> intents.add(key);
      case Records.CLEAR_INTENT -> intents.remove(key);
      case Records.STAMP -> layer.stamp = record.value();
      case Records.FROZEN -> layer.isFrozen = record.value() == 1;
      default -> throw new IllegalStateException("unknown record type " + record.type());
    }
  }

  /** Drops a cluster's doubtful blocks, and accounts for the others. */
  private void settle(int entry) {
    long cluster = clusters.key(entry);
    Layer layer = index.layerOf(cluster);
    int region = Layer.region(BlockKey.block(cluster));
    int dirty = clusters.dirty(entry);
    boolean isDoubtful =
        intents.contains(layer.key(region)) || intents.contains(layer.key(Intents.WHOLE_LAYER));
    for (int left = clusters.present(entry); left != 0; left &= left - 1) {
      long key = cluster + Integer.numberOfTrailingZeros(left);
      if (isDoubtful && (dirty & BlockKey.bit(key)) == 0) {
        clusters.remove(entry, key);
      } else {
        index.slots.retain(clusters.slot(entry, key));
        index.replacement.added(entry, key, Replacement.NOBODY);
      }
    }
    index.count(layer, Integer.bitCount(clusters.present(entry)), Integer.bitCount(dirty));
    if (dirty != 0) {
      layer.dirtyRegions.set(region);
    }
  }
}
