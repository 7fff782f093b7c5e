package io.flashfleet.cache;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Random;

/** Sends random requests to its own range of a disk, as an NBD server would, under an oracle. */
final class RandomGuest {
  private static final int MAX_SECTORS = 80;
  private static final int BATCH_REQUESTS = 4;

  private final Oracle oracle;
  private final Random random;
  private final int firstSector;
  private final int sectors;
  private final int requestBytes;
  private final IoBatch batch;
  private final Range[] ranges = new Range[BATCH_REQUESTS];
  private final int[] generations = new int[BATCH_REQUESTS];

  private record Range(int first, int count) {
    long offset() {
      return (long) first * SECTOR_BYTES;
    }

    int length() {
      return count * SECTOR_BYTES;
    }
  }

  RandomGuest(Oracle oracle, Random random, int firstSector, int sectors) {
    this.oracle = oracle;
    this.random = random;
    this.firstSector = firstSector;
    this.sectors = sectors;
    requestBytes = Math.min(sectors, MAX_SECTORS) * SECTOR_BYTES;
    batch = new IoBatch(Buffers.aligned((long) BATCH_REQUESTS * requestBytes), BATCH_REQUESTS);
  }

  void act(BlockDevice disk) throws IOException {
    finishBatch(disk);
    Range range = range(firstSector, sectors);
    switch (random.nextInt(20)) {
      case 0, 1 -> {
        disk.flush();
        oracle.flushed(firstSector, sectors);
      }
      case 2 -> {
        oracle.allow(range.first, range.count, 0);
        disk.trim(range.offset(), range.length());
      }
      case 3 -> {
        oracle.allow(range.first, range.count, 0);
        disk.writeZeroes(range.offset(), range.length(), random.nextBoolean());
        oracle.complete(range.first, range.count, 0);
      }
      case 4 -> checkStatus(disk, range);
      case 5 -> disk.prefetch(range.offset(), range.length());
      default -> {
        offer(disk, random.nextInt(4) > 0);
        finishBatch(disk);
      }
    }
  }

  void readAll(BlockDevice disk) throws IOException {
    MemorySegment all = MemorySegment.ofArray(new byte[sectors * SECTOR_BYTES]);
    disk.read((long) firstSector * SECTOR_BYTES, all);
    oracle.check(firstSector, all);
  }

  /**
   * Does what a connection's thread does: offers a batch, and never waits. What the disk leaves
   * stays in flight until the next {@link #act}, and until then no other batch is sent.
   */
  void offerBatch(BlockDevice disk) {
    if (batch.count() == 0) {
      offer(disk, true);
    }
  }

  /** Forgets the requests that were in flight when the process died. */
  void disconnect() {
    batch.clear();
  }

  /** A request that is too large for the server's batch is not offered. */
  private void offer(BlockDevice disk, boolean isOffered) {
    int requests = 1 + random.nextInt(BATCH_REQUESTS);
    for (int r = 0; r < requests; r++) {
      ranges[r] = range(firstSector + r * (sectors / requests), sectors / requests);
      int position = r * requestBytes;
      batch.add(random.nextBoolean(), ranges[r].offset(), position, ranges[r].length());
      generations[r] = batch.isWrite(r) ? oracle.beginWrite(ranges[r].first, batch.slice(r)) : 0;
    }
    if (isOffered) {
      disk.tryServe(batch);
    }
    for (int r = 0; r < requests; r++) {
      if (batch.isDone(r)) {
        reply(r);
      }
    }
  }

  /** Does what the server's pool does: sends, one by one, the requests that the disk left. */
  private void finishBatch(BlockDevice disk) throws IOException {
    try {
      for (int r = 0; r < batch.count(); r++) {
        if (batch.isDone(r)) {
          continue;
        }
        if (batch.isWrite(r)) {
          oracle.allow(ranges[r].first, ranges[r].count, generations[r]);
          disk.write(batch.offset(r), batch.slice(r));
        } else {
          disk.read(batch.offset(r), batch.slice(r));
        }
        reply(r);
      }
    } finally {
      batch.clear();
    }
  }

  private void reply(int r) {
    if (batch.isWrite(r)) {
      oracle.complete(ranges[r].first, ranges[r].count, generations[r]);
    } else {
      oracle.check(ranges[r].first, batch.slice(r));
    }
  }

  private void checkStatus(BlockDevice disk, Range range) throws IOException {
    int sector = range.first;
    for (Extent extent : disk.blockStatus(range.offset(), range.length())) {
      if (extent.isZero()) {
        oracle.check(sector, MemorySegment.ofArray(new byte[(int) extent.length()]));
      }
      sector += (int) (extent.length() / SECTOR_BYTES);
    }
  }

  private Range range(int start, int size) {
    int first = start + random.nextInt(random.nextBoolean() ? size : Math.min(size, 32));
    int count = 1 + random.nextInt(random.nextInt(4) == 0 ? MAX_SECTORS - 7 : 16);
    if (random.nextBoolean()) {
      first = Math.max(start, first & -8);
      count = count + 7 & -8;
    }
    return new Range(first, Math.min(count, start + size - first));
  }
}
