package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;

/** Writes a lost owner's dirty blocks from a replica to the image. Repeating this is safe. */
public final class Salvage {
  /** A block has at most four runs of dirty sectors. */
  private static final int MAX_RUNS = 4 * ReplicaBatch.MAX_BLOCKS;

  private record Fenced(Roster.Member member, long heldBytes) {}

  private final Replication host;
  private final List<Fenced> fenced = new ArrayList<>();
  private final List<String> failures = new ArrayList<>();
  private boolean hasWritten;

  /**
   * Raises the epoch at every replica that answers. One is enough to stop the former owner, whose
   * flushes wait for all.
   */
  public Salvage(Replication host, Roster roster, long epoch) {
    this.host = host;
    for (Roster.Member member : roster.members()) {
      try {
        fenced.add(new Fenced(member, host.peer(member).fence(member.ref(epoch)).getHeldBytes()));
      } catch (IOException e) {
        failures.add(e.getMessage());
      }
    }
  }

  /** Whether any block may have reached the image. */
  public boolean hasWritten() {
    return hasWritten;
  }

  /** Why {@link #writeTo} found no replica to copy from. */
  public String problem() {
    return failures.isEmpty() ? "it has no current replica" : String.join("; ", failures);
  }

  /** Returns false if no replica could give all its blocks, and throws if the image fails. */
  public boolean writeTo(Image image, LongConsumer remainingBytes) throws IOException {
    for (Fenced replica : fenced) {
      if (copy(replica, image, remainingBytes)) {
        image.flush();
        return true;
      }
    }
    return false;
  }

  /** Copies from the first block even after another replica: unflushed writes may differ. */
  private boolean copy(Fenced replica, Image image, LongConsumer remainingBytes)
      throws IOException {
    MemorySegment buffer = Buffers.aligned((long) ReplicaBatch.MAX_BLOCKS * BLOCK_BYTES);
    IoBatch writes = new IoBatch(buffer, MAX_RUNS);
    long remaining = replica.heldBytes;
    for (long next = 0; ; ) {
      remainingBytes.accept(remaining);
      ReplicaBatch batch;
      try {
        batch = host.fetch(replica.member, next, ReplicaBatch.MAX_BLOCKS);
      } catch (IOException e) {
        failures.add(e.getMessage());
        return false;
      }
      if (batch.blocks().length == 0) {
        return true;
      }
      buffer.copyFrom(batch.data());
      writes.clear();
      for (int i = 0; i < batch.blocks().length; i++) {
        for (int left = batch.sectors()[i]; left != 0; left &= left - 1) {
          int within = Integer.numberOfTrailingZeros(left) * SECTOR_BYTES;
          long offset = batch.blocks()[i] * BLOCK_BYTES + within;
          writes.addMerging(true, offset, i * BLOCK_BYTES + within, SECTOR_BYTES);
        }
      }
      hasWritten = true;
      image.submit(writes);
      next = batch.blocks()[batch.blocks().length - 1] + 1;
      remaining = Math.max(0, remaining - batch.data().byteSize());
    }
  }
}
