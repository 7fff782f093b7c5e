package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.Internal;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.TableCache;
import io.flashfleet.v1.LoanedSectors;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * An image as it would be if its former owners had drained. It lies below the cache, so the cache
 * knows nothing of other hosts: a miss fetches a loaned sector, and a write takes it off loan.
 */
public final class BorrowedImage implements Image {
  private final Image image;
  private final Loans loans;
  private final Traffic traffic;
  private final Watch watch;
  private final Patience patience;
  private final Object flushLock = new Object();

  @GuardedBy("flushLock")
  private @Nullable IOException unreported;

  /** Every change to the image is noted in {@code watch}. */
  public BorrowedImage(Image image, Loans loans, Traffic traffic, Watch watch, Patience patience) {
    this.image = image;
    this.loans = loans;
    this.traffic = traffic;
    this.watch = watch;
    this.patience = patience;
  }

  /** An image whose writes take sectors off loan, but which can fetch none. */
  public static Image offline(Image image, Loans loans) {
    Patience none = new Patience(Clock.SYSTEM);
    none.end();
    RateLimit unlimited = new RateLimit(Clock.SYSTEM, 0);
    Peer.Directory nobody =
        (name, _) -> {
          throw new IllegalStateException("no patience is left to ask " + name);
        };
    return new BorrowedImage(
        image, loans, new Traffic(nobody, unlimited, unlimited), Watch.ended(), none);
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    if (isBorrowed(offset, target.byteSize())) {
      patience.insist(
          LinkException.class, () -> traffic.awaitTurn(true) && tryRead(offset, target));
    } else {
      image.read(offset, target);
    }
  }

  /** Returns false, for another try, if a fetch failed for sectors that just came off loan. */
  private boolean tryRead(long offset, MemorySegment target) throws IOException {
    long length = target.byteSize();
    List<SectorMap> wanted = loans.slices(offset, length);
    if (wanted.stream().mapToLong(SectorMap::bytes).sum() < length) {
      image.read(offset, target);
    }
    for (int loan = 0; loan < wanted.size(); loan++) {
      SectorMap sectors = wanted.get(loan);
      long bytesBefore = sectors.bytes();
      try {
        fetch(loans.lenders().get(loan), sectors, offset, target);
      } catch (IOException e) {
        if (loans.slices(offset, length).get(loan).bytes() < bytesBefore) {
          return false;
        }
        throw e;
      }
    }
    return true;
  }

  private void fetch(LoanedSectors lender, SectorMap missing, long offset, MemorySegment target)
      throws IOException {
    long[] blocks = missing.blocks();
    for (int first = 0; first < blocks.length; first += Traffic.MAX_BATCH_BLOCKS) {
      int end = Math.min(blocks.length, first + Traffic.MAX_BATCH_BLOCKS);
      long[] batch = Arrays.copyOfRange(blocks, first, end);
      traffic.fetch(lender, batch, true, chunk -> overlay(chunk, missing, offset, target));
    }
    if (missing.bytes() > 0) {
      throw lost(lender, missing.blocks()[0]);
    }
  }

  static StorageException lost(LoanedSectors lender, long block) {
    return new StorageException(
        StorageException.Kind.IO,
        "disk %s: agent %s has lost the dirty block at offset %d; overwrite it, or detach with --discard-dirty"
            .formatted(
                lender.getMove().getDisk(), lender.getMove().getAgent(), block * BLOCK_BYTES));
  }

  private static void overlay(Chunk chunk, SectorMap missing, long offset, MemorySegment target) {
    for (int i = 0; i < chunk.count(); i++) {
      long block = chunk.blocks()[i];
      for (int mask = chunk.mask(i) & missing.mask(block); mask != 0; mask &= mask - 1) {
        long within = (long) Integer.numberOfTrailingZeros(mask) * SECTOR_BYTES;
        long sector = block * BLOCK_BYTES + within;
        MemorySegment.copy(chunk.data(i), within, target, sector - offset, SECTOR_BYTES);
        missing.remove(sector, SECTOR_BYTES);
      }
    }
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    watch.noteWrite(offset, source.byteSize());
    image.write(offset, source);
    takeOffLoan(offset, source.byteSize());
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    watch.noteWrite(offset, length);
    image.writeZeroes(offset, length, mayTrim);
    takeOffLoan(offset, length);
  }

  /** Leaves loaned sectors on loan: the image may ignore a trim, and its content is older. */
  @Override
  public void trim(long offset, long length) throws IOException {
    watch.noteWrite(offset, length);
    image.trim(offset, length);
  }

  private void takeOffLoan(long offset, long length) throws IOException {
    if (isBorrowed(offset, length)) {
      // Flush first: if the removal survived a power cut without the write, old data would show.
      flushWithinWrite();
      loans.remove(Loans.EVERY_LOAN, List.of(new Loans.Range(offset, length)));
    }
  }

  /** Keeps a failure for the next {@link #flush}, since storage reports lost writes only once. */
  private void flushWithinWrite() throws IOException {
    synchronized (flushLock) {
      try {
        image.flush();
      } catch (ImageChangedException e) {
        throw e;
      } catch (IOException e) {
        unreported = e;
        throw e;
      }
    }
  }

  @Override
  public void submit(IoBatch batch) throws IOException {
    for (int i = 0; i < batch.count(); i++) {
      if (isBorrowed(batch.offset(i), batch.length(i))) {
        Image.super.submit(batch);
        return;
      }
      if (batch.isWrite(i)) {
        watch.noteWrite(batch.offset(i), batch.length(i));
      }
    }
    image.submit(batch);
  }

  @Override
  public void flush() throws IOException {
    synchronized (flushLock) {
      IOException earlier = unreported;
      unreported = null;
      if (earlier != null) {
        throw new StorageException(
            StorageException.kindOf(earlier),
            "a flush of " + location() + " failed, so recent writes may not have reached it",
            earlier);
      }
      image.flush();
    }
    loans.sync();
  }

  @Override
  public void settle() throws IOException {
    flush();
    image.settle();
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    long run = loans.runAt(offset, length);
    return run > 0 ? List.of(Extent.data(run)) : image.blockStatus(offset, -run);
  }

  @Override
  public long heldRun(long offset, long length) throws IOException {
    long run = loans.runAt(offset, length);
    return run > 0 ? run : image.heldRun(offset, -run);
  }

  @Override
  public long heldRunIfKnown(long offset, long length) {
    long run = loans.runAt(offset, length);
    return run > 0 ? run : image.heldRunIfKnown(offset, -run);
  }

  @Override
  public int allocationUnitBytes() {
    return image.allocationUnitBytes();
  }

  private boolean isBorrowed(long offset, long length) {
    return loans.runAt(offset, length) != -length;
  }

  @Override
  public void prefetch(long offset, long length) throws IOException {
    image.prefetch(offset, length);
  }

  @Override
  public void publish() throws IOException {
    image.publish();
  }

  @Override
  public void grow(long newSize) throws IOException {
    image.grow(newSize);
  }

  @Override
  public long size() {
    return image.size();
  }

  @Override
  public String location() {
    return image.location();
  }

  @Override
  public ImageFormat format() {
    return image.format();
  }

  @Internal
  @Override
  public boolean isUnwrittenSince(long stamp) throws IOException {
    return image.isUnwrittenSince(stamp);
  }

  @Internal
  @Override
  public boolean needsReopening() {
    return image.needsReopening();
  }

  @Internal
  @Override
  public String presentLocation() {
    return image.presentLocation();
  }

  @Override
  public long stamp() throws IOException {
    return image.stamp();
  }

  @Override
  public @Nullable Image backing() {
    return image.backing();
  }

  @Override
  public void fillFrom(BlockDevice backingContent) {
    image.fillFrom(backingContent);
  }

  @Override
  public void cacheTablesIn(TableCache flash) {
    image.cacheTablesIn(flash);
  }

  @Override
  public void close() throws IOException {
    image.close();
  }
}
