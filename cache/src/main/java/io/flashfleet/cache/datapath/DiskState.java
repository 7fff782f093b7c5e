package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.flash.PolicyDriver;
import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.DiskSettings;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.LongSupplier;

/** What the parts of a disk's data path share. It stays when a snapshot replaces the image. */
public final class DiskState {
  public final String name;
  public final FlashStore store;
  public final AdmissionPolicy policy;
  public final PolicyDriver policies;
  public final JournalHints journals;
  public final LongAdder readHitBytes = new LongAdder();
  public final LongAdder readMissBytes = new LongAdder();
  public final LongAdder writtenBytes = new LongAdder();
  public final LongAdder backendReadBytes = new LongAdder();
  public final LongAdder backendWrittenBytes = new LongAdder();
  public final LongAdder checksumErrors = new LongAdder();

  /** While any drain runs, no write adds dirty data, so that the drain ends under load too. */
  public final AtomicInteger drains = new AtomicInteger();

  final LostWrites lostWrites;

  final QuiesceLock<?> quiesceLock;
  final Scheduler scheduler;
  private final LongSupplier nanoClock;
  private volatile long lastRequestNs;

  public DiskState(
      String name,
      FlashStore store,
      PolicyDriver policies,
      AdmissionPolicy policy,
      QuiesceLock<?> quiesceLock,
      Scheduler scheduler,
      LongSupplier nanoClock) {
    this.name = name;
    this.store = store;
    this.policies = policies;
    this.policy = policy;
    this.quiesceLock = quiesceLock;
    this.scheduler = scheduler;
    this.nanoClock = nanoClock;
    journals = new JournalHints(policy, writtenBytes, backendWrittenBytes, nanoClock);
    lostWrites = new LostWrites(store.layers());
    noteRequest();
  }

  long nowNs() {
    return nanoClock.getAsLong();
  }

  void noteRequest() {
    lastRequestNs = nowNs();
  }

  long quietNs() {
    return nowNs() - lastRequestNs;
  }

  StagedReads stagedReads(Layer layer) {
    return new StagedReads(policies.stagedData(), layer);
  }

  /** Whether the policy wants a block of a batch that is not cached. */
  boolean admits(int kind, BlockBatch batch, int i, boolean isShared) {
    boolean isUnfinished = batch.wanted(i) <= SlotTable.ALL_SECTORS >> 1;
    return policy.admits(kind, batch.block(i), isUnfinished, isShared);
  }

  DiskSettings.Caching caching() {
    return policy.settings().caching();
  }

  boolean writesBack() {
    return caching().writesBack() && drains.get() == 0;
  }

  /** Reads the selected blocks from flash, and counts those that were bad. */
  public void readFlash(BlockBatch batch) throws IOException {
    store.reader().read(batch);
    for (int i = 0; i < batch.count(); i++) {
      if (batch.isSelected(i) && batch.wasBad(i)) {
        checksumErrors.increment();
      }
    }
  }

  /** Like {@link #readFlash}, but fails if a dirty block is bad. */
  public void readFlashWhole(BlockBatch batch) throws IOException {
    readFlash(batch);
    for (int i = 0; i < batch.count(); i++) {
      if (batch.isSelected(i) && batch.isLost(i)) {
        throw lost(batch.block(i));
      }
    }
  }

  StorageException lost(long block) {
    return new StorageException(
        StorageException.Kind.IO,
        "disk %s: the dirty block at offset %d is unreadable or fails its checksum on flash."
                .formatted(name, block * BLOCK_BYTES)
            + " Overwrite those 4 KiB, or give them up with --discard-dirty");
  }
}
