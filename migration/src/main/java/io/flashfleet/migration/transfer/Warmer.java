package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.HotBlocks;
import io.flashfleet.v1.ListHotRequest;
import io.flashfleet.v1.LoanedSectors;
import java.io.IOException;
import java.util.Arrays;
import java.util.function.Supplier;
import java.util.stream.IntStream;
import java.util.stream.LongStream;

/** Copies the source's working set as clean blocks, most recent first. One thread steps it. */
public final class Warmer {
  /** The most blocks of a working set that travel: 32 GiB. */
  public static final int MAX_BLOCKS = 8 << 20;

  private final LoanedSectors source;
  private final Traffic traffic;
  private final DiskAccess access;
  private final int limit;
  private final Watch watch = new Watch();
  private final Supplier<SectorMap> alreadyHere;
  private volatile long[] blocks = {};
  private volatile String watchId = "";
  private volatile int requested;
  private volatile int next;
  private volatile boolean listed;
  private volatile boolean stopped;

  /** Copies at most {@code roomBytes}, and leaves out the whole blocks of {@code alreadyHere}. */
  public Warmer(
      LoanedSectors source,
      Traffic traffic,
      DiskAccess access,
      long roomBytes,
      Supplier<SectorMap> alreadyHere) {
    this.source = source;
    this.traffic = traffic;
    this.access = access;
    this.alreadyHere = alreadyHere;
    limit = Math.clamp(roomBytes / BLOCK_BYTES, 0, MAX_BLOCKS);
  }

  /** The caller reports every write to the image here, so that no older copy replaces it. */
  public Watch watch() {
    return watch;
  }

  public boolean isDone() {
    return stopped || (listed && next == blocks.length);
  }

  public long remainingBytes() {
    return stopped ? 0 : (long) (blocks.length - next) * BLOCK_BYTES;
  }

  /** The id of the source's watch on these blocks. Empty if it listed them after the handover. */
  public String watchId() {
    return watchId;
  }

  /** Every block that may have been copied so far. */
  public long[] requestedBlocks() {
    int count = requested;
    return Arrays.copyOf(blocks, count);
  }

  /** The blocks whose turn has passed. Each was copied, unless the source no longer had it. */
  public long[] copiedBlocks() {
    int count = next;
    return Arrays.copyOf(blocks, count);
  }

  public void stop() {
    stopped = true;
    watch.end();
  }

  /** Copies a batch, or waits a little for the rate limit. */
  public void step() throws IOException {
    try {
      if (!listed) {
        list();
      } else if (traffic.awaitTurn(false)) {
        copy();
      }
    } catch (LinkException e) {
      throw e;
    } catch (StorageException e) {
      // The image has these blocks too, so after any error but a broken link the copy just stops.
      stop();
    }
    if (isDone()) {
      watch.end();
    }
  }

  private void list() throws IOException {
    HotBlocks hot =
        traffic
            .peer(source)
            .listHot(ListHotRequest.newBuilder().setMove(source.getMove()).setLimit(limit).build());
    SectorMap here = alreadyHere.get();
    LongStream listedBlocks = IntStream.range(0, hot.getBlocksCount()).mapToLong(hot::getBlocks);
    blocks = listedBlocks.filter(block -> here.mask(block) != SectorMap.WHOLE_BLOCK).toArray();
    watch.cover(blocks);
    watchId = hot.getWatchId();
    listed = true;
  }

  private void copy() throws IOException {
    int end = Math.min(blocks.length, next + traffic.batchBlocks());
    requested = Math.max(requested, end);
    long[] batch =
        Arrays.stream(blocks, next, end)
            .filter(block -> watch.unchangedSectors(block) != 0)
            .toArray();
    if (batch.length > 0) {
      traffic.fetch(source, batch, false, this::store);
    }
    next = end;
  }

  private void store(Chunk chunk) throws IOException {
    long[] copied = chunk.blocks();
    access.use(
        disk ->
            disk.transfer()
                .adopt(
                    copied,
                    chunk.count(),
                    chunk.data(),
                    false,
                    i -> chunk.mask(i) & watch.unchangedSectors(copied[i])));
    // Record progress for each chunk, since a slow source may never finish a batch in time.
    for (int i = next; copied.length > 0 && i < requested; i++) {
      if (blocks[i] == copied[copied.length - 1]) {
        next = i + 1;
        break;
      }
    }
  }
}
