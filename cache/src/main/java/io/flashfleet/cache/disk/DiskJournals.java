package io.flashfleet.cache.disk;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.JournalStats;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.journal.BlockRanges;
import io.flashfleet.cache.journal.Journals;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Applies what is known of a guest's journals to its disk's data path. With the option off, each
 * call ends at its first test.
 */
public final class DiskJournals {
  private static final Logger LOG = LoggerFactory.getLogger(DiskJournals.class);

  private record Watch(Journals journals, Layer layer) {}

  private final Disk disk;
  private final LongAdder writtenBytes = new LongAdder();
  private final LongAdder backendWrittenBytes = new LongAdder();
  private final LongAdder savedFlashBytes = new LongAdder();
  private volatile @Nullable Watch watch;
  private volatile Supplier<@Nullable Disk> journalDevice = () -> null;

  DiskJournals(Disk disk) {
    this.disk = disk;
  }

  /** Forgets all that was learnt, and searches anew unless the option is off. */
  public synchronized void restart(Layer layer) {
    boolean isOff = disk.policy.options().journal() == JournalMode.OFF;
    watch = isOff ? null : new Watch(new Journals(disk.nowNs()), layer);
  }

  public void useDevice(Supplier<@Nullable Disk> journalDevice) {
    this.journalDevice = journalDevice;
  }

  public JournalStats stats() {
    Watch own = watch;
    Disk device = device();
    Watch external = device == null ? null : device.journals.watch;
    return new JournalStats(
        own == null ? 0 : own.journals.count(external == null ? null : external.journals),
        writtenBytes.sum() + (device == null ? 0 : device.writtenBytes.sum()),
        backendWrittenBytes.sum() + (device == null ? 0 : device.backendWrittenBytes.sum()),
        savedFlashBytes.sum());
  }

  public boolean isSearchDue() {
    Watch own = watch;
    return own != null && own.journals.isSearchDue(disk.nowNs());
  }

  /** A disk that cannot be read tells its guest so. Here that only means trying again later. */
  public void search(DataPath path) {
    Watch own = watch;
    try {
      if (own != null) {
        own.journals.search(
            (block, target) -> peek(path, block, target), path.size(), disk.nowNs());
      }
    } catch (IOException e) {
      LOG.debug("Could not search disk {} for journals", disk.name, e);
    }
  }

  /**
   * Whether the cleaner should wait a moment, lest it start on a journal that is yet to be found.
   */
  boolean awaitsFirstSearch() {
    Watch own = watch;
    return own != null && !own.journals.hasSearched();
  }

  /** The blocks that write-back keeps from the image for as long as it can. */
  BlockRanges cleanedLast() {
    Watch own = watch;
    return own != null && disk.mode() == WriteMode.WRITE_BACK
        ? own.journals.internal()
        : BlockRanges.EMPTY;
  }

  /** Names the journal's copy of each block that is about to be written. */
  void suggestTwins(BlockBatch batch) {
    Watch own = watch;
    if (own == null) {
      return;
    }
    Disk device = device();
    Watch external = device == null ? null : device.journals.watch;
    for (int i = 0; i < batch.count(); i++) {
      long copy = own.journals.copyOf(batch.block(i));
      if (copy != Journals.NONE) {
        batch.suggestTwin(i, own.layer, copy);
      } else if (external != null) {
        copy = own.journals.copyOf(batch.block(i), external.journals);
        if (copy != Journals.NONE) {
          batch.suggestTwin(i, external.layer, copy);
        }
      }
    }
  }

  /**
   * Whether a write belongs on flash though it is sequential or new: a journal block that would
   * otherwise cross the network, or a block whose bytes flash very likely has already.
   */
  boolean favours(BlockBatch batch, int i) {
    if (watch == null) {
      return false;
    }
    return batch.hasTwin(i)
        ? disk.mode() == WriteMode.WRITE_BACK || hasDevice()
        : cleanedLast().nextOutside(batch.block(i)) != batch.block(i);
  }

  void noteStored(BlockBatch batch) {
    if (batch.sharedBlocks() > 0) {
      savedFlashBytes.add((long) batch.sharedBlocks() * BLOCK_BYTES);
    }
  }

  void noteWrite(long offset, MemorySegment buffer, long position, long length) {
    Watch own = watch;
    if (own != null) {
      own.journals.noteWrite(offset, buffer, position, length);
      writtenBytes.add(own.journals.internal().overlap(offset, length));
    }
  }

  void noteErase(long offset, long length) {
    Watch own = watch;
    if (own != null) {
      own.journals.noteChange(offset, length);
    }
  }

  void noteBackendWrite(long offset, long length) {
    Watch own = watch;
    if (own != null) {
      backendWrittenBytes.add(own.journals.internal().overlap(offset, length));
    }
  }

  private boolean hasDevice() {
    return disk.policy.options().journal() == JournalMode.DEVICE;
  }

  private @Nullable Disk device() {
    return hasDevice() ? journalDevice.get() : null;
  }

  /**
   * Reads with no lock, so that no guest waits, and caches nothing. A write that races with it may
   * spoil the result, but also makes the search due again.
   */
  private void peek(DataPath path, long block, MemorySegment target) throws IOException {
    if (disk.gate.isHeld()) {
      throw new StorageException(Kind.SHUT_DOWN, "the disk is needed for something else");
    }
    long length = Math.min(BLOCK_BYTES, path.size() - block * BLOCK_BYTES);
    try (BlockBatch batch = disk.store.batch(1, Replacement.NOBODY)) {
      batch.addRange(path.layer, block * BLOCK_BYTES, length);
      disk.store.reader().lookUp(batch);
      disk.readFlash(batch);
      for (Run run : Run.of(batch, batch::missing)) {
        path.image().read(run.offset(), run.data());
        disk.backendReadBytes.add(run.data().byteSize());
      }
      MemorySegment.copy(batch.buffer(), 0, target, 0, length);
    }
  }
}
