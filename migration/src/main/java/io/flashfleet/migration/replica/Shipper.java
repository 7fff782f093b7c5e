package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.IoTask;
import io.flashfleet.v1.ReplicaBlocks;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Makes a disk's replicas equal to its dirty blocks. Callers hold the mirror's lock.
 *
 * <p>It ships states, not writes. For each block that has changed it sends what is dirty now, or a
 * drop if the block is not dirty: a block stops being dirty only once the image durably has that
 * version or a later one. One shipment is under way at a time. So overlapping writes need no order
 * of their own, a write that went straight to the image supersedes the replicas' copy at the next
 * flush, and trimming cannot drop a newer version. The price is a read of flash for each block that
 * is no longer in memory.
 */
final class Shipper {
  private final CachedDisk disk;
  private final Membership members;
  private final Backlog backlog;
  private final Mender mender;

  /** The blocks that any replica may hold. */
  private final BlockSet held = new BlockSet();

  /** The blocks to be shipped. A block leaves this set only when all replicas have answered. */
  private final BlockSet due = new BlockSet();

  private Map<Long, MemorySegment> recentCopies = Map.of();

  Shipper(CachedDisk disk, Membership members, Backlog backlog, Mender mender) {
    this.disk = disk;
    this.members = members;
    this.backlog = backlog;
    this.mender = mender;
  }

  boolean isIdle() {
    return due.isEmpty();
  }

  /** Makes due the blocks in the backlog, and those in which a resumed replica may differ. */
  void prepare() {
    for (ReplicaClient replica : members.replicas()) {
      attempt(replica, () -> replica.resumeIfNeeded(disk, held, due));
    }
    Backlog.Changes changes = backlog.take();
    recentCopies = changes.copies();
    changes.written().forEach(due::add);
    changes.erased().forEach(range -> held.forEachIn(range.first(), range.end(), due::add));
  }

  /** Makes due the blocks cleaned since they were shipped, so that the replicas drop them. */
  void collectCleaned() {
    if (held.size() * BLOCK_BYTES > disk.stats().dirtyBytes()) {
      BlockSet dirty = new BlockSet();
      disk.transfer().forEachDirty((block, _) -> dirty.add(block));
      held.forEach(
          block -> {
            if (!dirty.contains(block)) {
              due.add(block);
            }
          });
    }
  }

  /** Sends one batch, and flushes the disk meanwhile if asked. A replica that fails is dropped. */
  void ship(DiskSpec spec, boolean isFlushing) throws IOException {
    ReplicaBatch batch = members.replicas().isEmpty() ? null : nextBatch();
    Map<ReplicaClient, ReplicaPeer.Pending> answers = new LinkedHashMap<>();
    if (batch == null) {
      held.clear();
      due.clear();
    } else {
      ReplicaBlocks blocks = batch.encode(held);
      for (ReplicaClient replica : members.replicas()) {
        attempt(replica, () -> answers.put(replica, replica.ship(blocks, spec)));
      }
    }
    try {
      if (isFlushing) {
        disk.flush();
      }
    } finally {
      answers.forEach((replica, answer) -> attempt(replica, answer::await));
      if (batch != null) {
        noteShipped(batch);
      }
    }
  }

  private void noteShipped(ReplicaBatch batch) {
    for (int i = 0; i < batch.blocks().length; i++) {
      long block = batch.blocks()[i];
      due.remove(block);
      if (batch.sectors()[i] == 0) {
        held.remove(block);
      } else {
        held.add(block);
      }
    }
  }

  private void attempt(ReplicaClient replica, IoTask call) {
    try {
      call.run();
    } catch (IOException e) {
      members.lose(replica, String.valueOf(e.getMessage()));
    }
  }

  /** Drops every replica and returns null if a block went bad on flash before any had it. */
  private @Nullable ReplicaBatch nextBatch() throws IOException {
    long[] blocks = due.first(ReplicaBatch.MAX_BLOCKS);
    ReplicaBatch batch = ReplicaBatch.read(disk.transfer(), blocks, recentCopies);
    if (batch.lost().length > 0) {
      Arrays.stream(batch.lost()).forEach(mender::mend);
      batch = ReplicaBatch.read(disk.transfer(), blocks, recentCopies);
    }
    if (batch.lost().length == 0) {
      return batch;
    }
    String reason =
        "the dirty block at offset %d went bad on flash before it was copied"
            .formatted(batch.lost()[0] * BLOCK_BYTES);
    members.replicas().forEach(replica -> members.lose(replica, reason));
    return null;
  }
}
