package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.journal.BlockRanges;
import io.flashfleet.cache.journal.BlockSource;
import io.flashfleet.cache.journal.Journals;
import io.flashfleet.cache.policy.AdmissionPolicy;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Tells the data path which blocks are a guest's journal, and which are copies of logged blocks.
 * With the journal option off, every call returns at once.
 */
public final class JournalHints {
  private record Watch(Journals journals, Layer layer) {}

  private final AdmissionPolicy policy;
  private final LongAdder diskWrittenBytes;
  private final LongAdder diskBackendWrittenBytes;
  private final LongSupplier nanoClock;
  private final LongAdder writtenBytes = new LongAdder();
  private final LongAdder backendWrittenBytes = new LongAdder();
  private final LongAdder savedFlashBytes = new LongAdder();
  private volatile @Nullable Watch watch;
  private volatile Supplier<@Nullable JournalHints> journalDevice = () -> null;

  /** The counters are the whole disk's. All of it is journal if it is another's journal device. */
  JournalHints(
      AdmissionPolicy policy,
      LongAdder diskWrittenBytes,
      LongAdder diskBackendWrittenBytes,
      LongSupplier nanoClock) {
    this.policy = policy;
    this.diskWrittenBytes = diskWrittenBytes;
    this.diskBackendWrittenBytes = diskBackendWrittenBytes;
    this.nanoClock = nanoClock;
  }

  /** Forgets all that was learnt, and searches anew unless the option is off. */
  public synchronized void restart(Layer layer) {
    boolean isOn = policy.settings().followsJournals();
    watch = isOn ? new Watch(new Journals(nanoClock.getAsLong()), layer) : null;
  }

  public void useDevice(Supplier<@Nullable JournalHints> journalDevice) {
    this.journalDevice = journalDevice;
  }

  /** Makes a report of the counters, which include the journal device. */
  public interface Report<T> {
    T of(int found, long writtenBytes, long backendWrittenBytes, long savedFlashBytes);
  }

  public <T> T stats(Report<T> report) {
    Watch own = watch;
    JournalHints device = device();
    Watch external = device == null ? null : device.watch;
    return report.of(
        own == null ? 0 : own.journals.count(external == null ? null : external.journals),
        writtenBytes.sum() + (device == null ? 0 : device.diskWrittenBytes.sum()),
        backendWrittenBytes.sum() + (device == null ? 0 : device.diskBackendWrittenBytes.sum()),
        savedFlashBytes.sum());
  }

  public boolean isSearchDue() {
    return watch instanceof Watch own && own.journals.isSearchDue(nanoClock.getAsLong());
  }

  void search(BlockSource disk, long diskBytes) throws IOException {
    if (watch instanceof Watch own) {
      own.journals.search(disk, diskBytes, nanoClock.getAsLong());
    }
  }

  /** Whether the first search is still to come. Until then the cleaner might clean a journal. */
  boolean awaitsFirstSearch() {
    return watch instanceof Watch own && !own.journals.hasSearched();
  }

  /** The blocks that write-back keeps from the image for as long as it can. */
  BlockRanges cleanedLast() {
    return watch instanceof Watch own && policy.settings().caching().writesBack()
        ? own.journals.internal()
        : BlockRanges.EMPTY;
  }

  /** Tells the batch where the journal has a copy of each block, so that they can share a slot. */
  void suggestDuplicates(BlockBatch batch) {
    if (!(watch instanceof Watch own)) {
      return;
    }
    Watch external = device() instanceof JournalHints device ? device.watch : null;
    for (int i = 0; i < batch.count(); i++) {
      long copy = own.journals.copyOf(batch.block(i));
      if (copy != Journals.NONE) {
        batch.suggestDuplicate(i, own.layer, copy);
      } else if (external != null) {
        copy = own.journals.copyOf(batch.block(i), external.journals);
        if (copy != Journals.NONE) {
          batch.suggestDuplicate(i, external.layer, copy);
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
    return batch.hasDuplicate(i)
        ? policy.settings().caching().writesBack() || policy.settings().hasJournalDevice()
        : cleanedLast().nextOutside(batch.block(i)) != batch.block(i);
  }

  void noteStored(BlockBatch batch) {
    if (batch.sharedBlocks() > 0) {
      savedFlashBytes.add((long) batch.sharedBlocks() * BLOCK_BYTES);
    }
  }

  void noteWrite(long offset, MemorySegment buffer, long position, long length) {
    if (watch instanceof Watch own) {
      own.journals.noteWrite(offset, buffer, position, length);
      writtenBytes.add(own.journals.internal().overlap(offset, length));
    }
  }

  void noteErase(long offset, long length) {
    if (watch instanceof Watch own) {
      own.journals.noteChange(offset, length);
    }
  }

  void noteBackendWrite(long offset, long length) {
    if (watch instanceof Watch own) {
      backendWrittenBytes.add(own.journals.internal().overlap(offset, length));
    }
  }

  private @Nullable JournalHints device() {
    return policy.settings().hasJournalDevice() ? journalDevice.get() : null;
  }
}
