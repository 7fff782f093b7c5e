package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.journal.TinyExt4;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Random;

/**
 * Logs blocks and later writes them in place, so that they share slots. Logged data lies among the
 * sectors that a {@link RandomGuest} changes, which makes many of the cache's guesses wrong.
 */
final class JournalingGuest {
  /** The blocks before this one hold the structures of ext4 and jbd2, and are under no oracle. */
  static final int FIRST_DATA_BLOCK = 6;

  static final int JOURNAL_BLOCKS = 8;

  private static final int COMMIT_BLOCK = 4;
  private static final int DESCRIPTOR_BLOCK = 5;
  private static final int SECTORS = BLOCK_BYTES / SECTOR_BYTES;

  /** A disk and its oracle. */
  record Target(BlockDevice disk, Oracle oracle) {}

  private record Logged(int home, int generation) {}

  private final Random random;
  private final Deque<Logged> logged = new ArrayDeque<>();
  private final IoBatch batch = new IoBatch(Buffers.aligned(BLOCK_BYTES), 1);
  private int generation;

  JournalingGuest(Random random) {
    this.random = random;
  }

  void act(Target fileSystem, Target journal) throws IOException {
    if (!logged.isEmpty()) {
      Logged next = random.nextInt(4) == 0 ? logged.getFirst() : logged.removeFirst();
      write(fileSystem, next.home, next.generation);
      return;
    }
    int[] homes = random.ints(1 + random.nextInt(4), FIRST_DATA_BLOCK, 24).toArray();
    int sequence = random.nextInt();
    send(
        journal.disk,
        DESCRIPTOR_BLOCK,
        MemorySegment.ofArray(TinyExt4.descriptor(sequence, homes)));
    for (int i = 0; i < homes.length; i++) {
      logged.add(new Logged(homes[i], --generation));
      write(journal, FIRST_DATA_BLOCK + i, generation);
    }
    send(journal.disk, COMMIT_BLOCK, MemorySegment.ofArray(TinyExt4.commit(sequence)));
  }

  private void write(Target target, int block, int generation) throws IOException {
    MemorySegment data = MemorySegment.ofArray(new byte[BLOCK_BYTES]);
    target.oracle.beginWrite(block * SECTORS, data, generation);
    send(target.disk, block, data);
    target.oracle.complete(block * SECTORS, SECTORS, generation);
  }

  private void send(BlockDevice disk, long block, MemorySegment data) throws IOException {
    batch.clear();
    batch.add(true, block * BLOCK_BYTES, 0, BLOCK_BYTES);
    batch.slice(0).copyFrom(data);
    if (random.nextBoolean()) {
      disk.tryServe(batch);
    }
    if (!batch.isDone(0)) {
      disk.write(block * BLOCK_BYTES, data);
    }
  }
}
