package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.List;

/**
 * Copies the map to a checkpoint area a few entries at a time, so that guests never wait for it.
 * The map changes during the copy; recovery corrects that by replaying the log from where the copy
 * began.
 */
final class CheckpointWriter {
  private static final int ENTRIES_PER_LOCK = 128;

  private final Flash flash;
  private final Index index;
  private final MemorySegment memory;
  private final ByteBuffer chunk;
  private final int[] slots = new int[BlockKey.CLUSTER_BLOCKS];
  private long start;
  private long nonce;
  private long written;

  CheckpointWriter(Flash flash, Index index) {
    this.flash = flash;
    this.index = index;
    memory = Buffers.aligned(Math.min(Checkpoint.CHUNK_BYTES, index.layout.checkpointBytes()));
    chunk = ByteBuffer.allocate((int) memory.byteSize());
  }

  /** Writes the records and then every cluster, and returns the length. It does not sync. */
  long write(int area, long nonce, List<Records.Entry> records) throws IOException {
    this.nonce = nonce;
    start = index.layout.checkpointOffset(area);
    written = 0;
    chunk.position(Checkpoint.HEADER_BYTES);
    for (Records.Entry record : records) {
      makeRoom();
      Records.write(chunk, record.type(), record.flags(), record.key(), record.value());
    }
    for (int entry = 0; entry != ClusterMap.NONE; entry = copyClusters(entry)) {
      makeRoom();
    }
    writeChunk();
    return written;
  }

  /** Copies a few clusters under the lock. Returns the next index entry, or NONE at the end. */
  private int copyClusters(int first) {
    synchronized (index) {
      for (int entry = first; entry < index.clusters.entryLimit(); entry++) {
        if (entry - first == ENTRIES_PER_LOCK || isFull()) {
          return entry;
        }
        copyCluster(entry);
      }
      return ClusterMap.NONE;
    }
  }

  @GuardedBy("index")
  private void copyCluster(int entry) {
    ClusterMap clusters = index.clusters;
    int count = clusters.copySlots(entry, slots);
    if (count == 0) {
      return;
    }
    byte[] bytes = chunk.array();
    int at = chunk.position();
    int masks = clusters.present(entry) << Character.SIZE | clusters.dirty(entry);
    bytes[at] = Checkpoint.CLUSTER;
    BigEndian.putLong(bytes, at + Checkpoint.KEY_AT, clusters.key(entry));
    BigEndian.putInt(bytes, at + Checkpoint.MASKS_AT, masks);
    at += Checkpoint.BLOCKS_AT;
    for (int i = 0; i < count; i++, at += Checkpoint.BYTES_PER_BLOCK) {
      BigEndian.putInt(bytes, at, slots[i]);
      BigEndian.putInt(bytes, at + Checkpoint.CRC_AT, index.slots.crc(slots[i]));
      bytes[at + Checkpoint.SECTORS_AT] = (byte) index.slots.sectors(slots[i]);
    }
    chunk.position(at);
  }

  private boolean isFull() {
    return chunk.remaining() < Checkpoint.MAX_ITEM_BYTES;
  }

  private void makeRoom() throws IOException {
    if (isFull()) {
      writeChunk();
    }
  }

  private void writeChunk() throws IOException {
    int length = chunk.position();
    long padded = Layout.roundUp(length, Buffers.ALIGNMENT);
    if (written + padded > index.layout.checkpointBytes()) {
      throw new IllegalStateException("a checkpoint outgrew its area");
    }
    chunk.putInt(Checkpoint.LENGTH_AT, length).putLong(Checkpoint.NONCE_AT, nonce + written);
    MetadataChecksum.seal(chunk, 0, length);
    MemorySegment.copy(MemorySegment.ofArray(chunk.array()), 0, memory, 0, padded);
    flash.writeCheckpoint(start + written, memory.asSlice(0, padded));
    written += padded;
    chunk.position(Checkpoint.HEADER_BYTES);
  }
}
