package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.v1.FreeRequest;
import io.flashfleet.v1.LoanedSectors;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;

/**
 * Copies one loan from its lender, the former owner. It stores the blocks as dirty, syncs, takes
 * them off loan, syncs, and only then lets the lender free them. Many batches share those syncs.
 * The loan itself says what is left, so the copy can resume after any failure.
 */
public final class Collector {
  private static final int MAX_UNCOMMITTED_BLOCKS = 16 << 10;
  private static final long COMMIT_INTERVAL_NS = Duration.ofMillis(500).toNanos();

  private final Loans loans;
  private final int loan;
  private final LoanedSectors lender;
  private final Traffic traffic;
  private final DiskAccess access;
  private final Clock clock;

  @GuardedBy("this")
  private final List<Loans.Range> uncommittedRanges = new ArrayList<>();

  @GuardedBy("this")
  private final FreeRequest.Builder uncommitted;

  @GuardedBy("this")
  private long committedNs;

  @GuardedBy("this")
  private long nextBlock;

  private Collector(Loans loans, int loan, Traffic traffic, DiskAccess access, Clock clock) {
    this.loans = loans;
    this.loan = loan;
    this.traffic = traffic;
    this.access = access;
    this.clock = clock;
    lender = loans.lenders().get(loan);
    uncommitted = FreeRequest.newBuilder().setMove(lender.getMove());
    committedNs = clock.nowNs();
  }

  /** Makes a collector for each loan, in their order. */
  public static List<Collector> of(Loans loans, Traffic traffic, DiskAccess access, Clock clock) {
    return IntStream.range(0, loans.lenders().size())
        .mapToObj(loan -> new Collector(loans, loan, traffic, access, clock))
        .toList();
  }

  public boolean isDone() {
    return loans.bytes(loan) == 0;
  }

  /** Collects a batch, or waits a little for the rate limit. */
  public synchronized void step() throws IOException {
    try {
      if (traffic.awaitTurn(false)) {
        collectBatch();
      }
    } catch (IOException e) {
      // Another thread may settle the loan once it is empty, and the lender then refuses calls.
      if (!isDone()) {
        throw e;
      }
    }
  }

  @GuardedBy("this")
  private void collectBatch() throws IOException {
    if (isAtEnd()) {
      nextBlock = 0;
    }
    long[] batch = loans.blocksFrom(loan, nextBlock, traffic.batchBlocks());
    if (batch.length == 0) {
      return;
    }
    boolean[] stored = new boolean[batch.length];
    boolean isWhole = false;
    try {
      storeCached(batch, stored);
      long[] rest = notStored(batch, stored);
      if (rest.length > 0) {
        traffic.fetch(
            lender, rest, false, chunk -> access.use(disk -> store(disk, chunk, batch, stored)));
      }
      // Advance first, so that a block which the lender has lost does not hold up the others.
      nextBlock = batch[batch.length - 1] + 1;
      for (long block : notStored(batch, stored)) {
        if (loans.mask(loan, block) != 0) {
          throw BorrowedImage.lost(lender, block);
        }
      }
      isWhole = true;
    } finally {
      noteStored(batch, stored);
      if (!isWhole || isCommitDue()) {
        commit();
      }
    }
  }

  @GuardedBy("this")
  private boolean isAtEnd() {
    return loans.blocksFrom(loan, nextBlock, 1).length == 0;
  }

  /** Stores as dirty what this cache has already: pre-copied, fetched or overwritten blocks. */
  private void storeCached(long[] batch, boolean[] stored) throws IOException {
    byte[] buffer = new byte[Math.min(batch.length, Chunk.MAX_BLOCKS) * BLOCK_BYTES];
    for (int first = 0; first < batch.length; first += Chunk.MAX_BLOCKS) {
      long[] part =
          Arrays.copyOfRange(batch, first, Math.min(batch.length, first + Chunk.MAX_BLOCKS));
      access.use(disk -> store(disk, Chunk.read(disk.transfer(), part, buffer), batch, stored));
    }
  }

  private void store(CachedDisk disk, Chunk chunk, long[] batch, boolean[] stored)
      throws IOException {
    if (chunk.count() == 0) {
      return;
    }
    long[] blocks = chunk.blocks();
    disk.transfer()
        .adopt(
            blocks,
            chunk.count(),
            chunk.data(),
            true,
            i -> chunk.mask(i) & loans.mask(loan, blocks[i]));
    for (int i = 0; i < chunk.count(); i++) {
      stored[Arrays.binarySearch(batch, blocks[i])] =
          (loans.mask(loan, blocks[i]) & ~chunk.mask(i)) == 0;
    }
  }

  @GuardedBy("this")
  private void noteStored(long[] batch, boolean[] stored) {
    // No block between two of the batch is on loan, so one range can cover both and the gap.
    for (int i = 0, first = 0; i < batch.length; i++) {
      if (!stored[i]) {
        first = i + 1;
        continue;
      }
      uncommitted.addBlocks(batch[i]);
      if (i == batch.length - 1 || !stored[i + 1]) {
        long blocks = batch[i] + 1 - batch[first];
        uncommittedRanges.add(new Loans.Range(batch[first] * BLOCK_BYTES, blocks * BLOCK_BYTES));
      }
    }
  }

  @GuardedBy("this")
  private boolean isCommitDue() {
    return isAtEnd()
        || uncommitted.getBlocksCount() >= MAX_UNCOMMITTED_BLOCKS
        || clock.nowNs() - committedNs >= COMMIT_INTERVAL_NS;
  }

  /** Takes the stored blocks off loan. If this fails, the next pass stores them again. */
  @GuardedBy("this")
  private void commit() throws IOException {
    List<Loans.Range> ranges = List.copyOf(uncommittedRanges);
    FreeRequest request = uncommitted.build();
    uncommittedRanges.clear();
    uncommitted.clearBlocks();
    committedNs = clock.nowNs();
    if (ranges.isEmpty()) {
      return;
    }
    access.use(
        disk -> {
          disk.sync();
          loans.remove(loan, ranges);
          loans.sync();
        });
    traffic.peer(lender).free(request);
  }

  private static long[] notStored(long[] batch, boolean[] stored) {
    return IntStream.range(0, batch.length)
        .filter(i -> !stored[i])
        .mapToLong(i -> batch[i])
        .toArray();
  }

  /** Tells the lender that nothing more is wanted of it. */
  public void settle() throws IOException {
    loans.sync();
    abandon();
  }

  /** Lets the lender drop the loan, whether or not it has all been collected. */
  public void abandon() throws IOException {
    traffic.peer(lender).settle(lender.getMove());
  }

  /** Whether this collects the given loan. */
  public boolean collects(LoanedSectors other) {
    return lender.getMove().equals(other.getMove());
  }
}
