package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.IntSupplier;
import java.util.function.UnaryOperator;
import java.util.random.RandomGenerator;

/**
 * Writes the map log, with group commit. A change of the index reaches flash in three steps. A
 * record is <em>appended</em> in memory once its data has been written. It is <em>published</em> to
 * the page cache, where it outlives the process. It is <em>durable</em> after a sync, which all who
 * wait share.
 *
 * <p>Lock order: checkpoint, superblock, sync, publish, index.
 */
final class LogWriter {
  /** The most records that one change may append. */
  final int maxRecords;

  private final Flash flash;
  private final Layout layout;
  private final Index index;
  private final long generation;
  private final Superblocks superblocks;

  @GuardedBy("checkpointLock")
  private final CheckpointWriter checkpoints;

  private final Runnable wake;

  @GuardedBy("checkpointLock")
  private final RandomGenerator random;

  private final Object checkpointLock = new Object();
  private final Object superblockLock = new Object();
  private final Object syncLock = new Object();
  private final Object publishLock = new Object();

  @GuardedBy("publishLock")
  private final MemorySegment outgoing;

  @GuardedBy("publishLock")
  private final ByteBuffer outgoingPages;

  private volatile Superblock superblock;
  private volatile long publishedLsn;
  private volatile long durableLsn;
  private volatile long reuses;
  private volatile boolean isMarkUnsynced;

  @GuardedBy("publishLock")
  private long markedLsn;

  @GuardedBy("publishLock")
  private long pagesPublished;

  @GuardedBy("index")
  private boolean hasWoken;

  /** {@code wake} asks for a call of {@link #checkpoint} soon. */
  LogWriter(
      Flash flash,
      Superblocks superblocks,
      Superblock superblock,
      Index index,
      long generation,
      Runnable wake,
      RandomGenerator random) {
    this.flash = flash;
    this.superblocks = superblocks;
    this.superblock = superblock;
    this.index = index;
    this.generation = generation;
    this.wake = wake;
    this.random = random;
    layout = index.layout;
    checkpoints = new CheckpointWriter(flash, index);
    maxRecords = Math.min(layout.logPages() / 4, 4) * LogPage.MAX_RECORDS;
    outgoing = Buffers.aligned(Math.min(layout.logPages(), MapLog.BUFFERED_PAGES) * LogPage.BYTES);
    outgoingPages = outgoing.asByteBuffer();
  }

  Superblock superblock() {
    return superblock;
  }

  long durableLsn() {
    return durableLsn;
  }

  /** A count that grows whenever slots are freed. While it is unchanged, no slot is overwritten. */
  long reuses() {
    return reuses;
  }

  /** Runs a change under the index lock, once the log has room for that many records. */
  int compute(int records, IntSupplier change) throws IOException {
    assert records <= maxRecords;
    while (true) {
      boolean needsCheckpoint;
      synchronized (index) {
        flash.checkUsable();
        if (!hasWoken && index.log.isHalfFull()) {
          hasWoken = true;
          wake.run();
        }
        needsCheckpoint = index.log.needsCheckpointFor(records);
        if (!needsCheckpoint && !index.log.needsPublishingFor(records)) {
          return apply(change);
        }
      }
      if (needsCheckpoint) {
        makeRoomFor(records);
      } else {
        publishPages();
      }
    }
  }

  void change(int records, Runnable change) throws IOException {
    compute(
        records,
        () -> {
          change.run();
          return 0;
        });
  }

  /** Makes the records up to {@code lsn} outlive the process. */
  void publish(long lsn) throws IOException {
    if (publishedLsn < lsn) {
      synchronized (publishLock) {
        if (publishedLsn < lsn) {
          publishPages();
        }
      }
    }
  }

  /** Makes the records up to {@code lsn}, and their data, outlive a power cut. */
  void sync(long lsn) throws IOException {
    if (durableLsn < lsn) {
      synchronized (syncLock) {
        if (durableLsn < lsn) {
          sync();
        }
      }
    }
  }

  /** Makes every record so far durable, and frees the slots that they released. */
  void sync() throws IOException {
    synchronized (syncLock) {
      long lsn;
      int released;
      int parted;
      synchronized (index) {
        index.log.turnPage();
        lsn = index.log.lsn();
        released = index.slots.releasedCount();
        parted = index.slots.partedCount();
      }
      if (lsn > durableLsn) {
        publishPages();
      }
      flash.sync();
      isMarkUnsynced = lsn > durableLsn;
      if (isMarkUnsynced) {
        mark(lsn);
      }
      synchronized (index) {
        index.slots.unshareParted(parted);
        if (released > 0) {
          reuses++;
          index.slots.freeReleased(released);
        }
      }
      durableLsn = lsn;
    }
  }

  long lastLsn() {
    synchronized (index) {
      return index.log.lsn();
    }
  }

  /** Whether a sync would add anything. */
  boolean hasUnsynced() {
    return isMarkUnsynced || lastLsn() > durableLsn;
  }

  /** Copies the map to flash, so that the log before now can be reused. */
  void checkpoint() throws IOException {
    synchronized (checkpointLock) {
      long firstPage;
      long lsnBefore;
      List<Records.Entry> records;
      synchronized (index) {
        index.log.turnPage();
        firstPage = index.log.page();
        lsnBefore = index.log.lsn();
        records = index.layerRecords();
      }
      int area = 1 - superblock.checkpoint().area();
      long nonce = random.nextLong();
      long bytes = checkpoints.write(area, nonce, records);
      sync();
      Checkpoint done =
          new Checkpoint(area, bytes, nonce, generation, firstPage, lsnBefore, durableLsn);
      changeSuperblock(old -> old.with(done));
      synchronized (index) {
        index.log.forgetBefore(firstPage);
        hasWoken = false;
      }
    }
  }

  /** Changes the superblock atomically and durably. */
  void changeSuperblock(UnaryOperator<Superblock> change) throws IOException {
    synchronized (superblockLock) {
      Superblock changed = change.apply(superblock);
      superblocks.write(changed);
      superblock = changed;
    }
  }

  /**
   * Runs a change, and ends the use of the flash if it throws: a half-changed index could map a
   * block to another's slot. The log on flash is still right, so a restart recovers.
   */
  private int apply(IntSupplier change) {
    try {
      return change.getAsInt();
    } catch (RuntimeException | Error e) {
      flash.abandon(new IOException("its index could not be changed: " + e, e));
      throw e;
    }
  }

  /** The one place where a request waits for a checkpoint: the log has filled up before its end. */
  private void makeRoomFor(int records) throws IOException {
    synchronized (checkpointLock) {
      synchronized (index) {
        if (!index.log.needsCheckpointFor(records)) {
          return;
        }
      }
      checkpoint();
    }
  }

  /**
   * Logs that the records up to {@code lsn} are durable. Recovery then takes a bad block among them
   * for corruption, and not for a torn write.
   */
  private void mark(long lsn) throws IOException {
    synchronized (publishLock) {
      markedLsn = lsn;
      publishPages();
    }
  }

  private void publishPages() throws IOException {
    synchronized (publishLock) {
      long first;
      long lsn;
      int count;
      synchronized (index) {
        first = index.log.firstBufferedPage();
        lsn = index.log.lsn();
        count = index.log.takePages(outgoingPages);
      }
      for (int i = 0; i < count; i++) {
        LogPage.seal(outgoingPages, i * LogPage.BYTES, markedLsn);
      }
      int beforeWrap = (int) Math.min(count, layout.logPages() - first % layout.logPages());
      writePages(first, 0, beforeWrap);
      writePages(first + beforeWrap, beforeWrap, count - beforeWrap);
      publishedLsn = lsn;
    }
  }

  @GuardedBy("publishLock")
  private void writePages(long page, long from, long count) throws IOException {
    if (count > 0) {
      long newPages = page + count - pagesPublished;
      pagesPublished = page + count;
      MemorySegment pages = outgoing.asSlice(from * LogPage.BYTES, count * LogPage.BYTES);
      flash.writeBuffered(layout.logOffset(page), pages, newPages * LogPage.BYTES);
    }
  }
}
