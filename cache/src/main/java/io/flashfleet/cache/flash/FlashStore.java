package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.Internal;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.StorageException;
import java.io.Closeable;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.List;
import java.util.UUID;
import java.util.function.BooleanSupplier;
import java.util.function.LongSupplier;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/** One host's flash, recovered and ready. It hands out the parts that read and change it. */
public final class FlashStore implements Closeable {
  /** These two bound the unsynced tail of the log, whose data recovery has to read. */
  private static final long MAX_UNSYNCED_RECORDS = 1 << 15;

  private static final long MAX_UNSYNCED_NS = 1_000_000_000;

  private final Flash flash;
  private final Index index;
  private final LogWriter logWriter;
  private final BatchPool batches;
  private final Evictor evictor;
  private final SlotReader reader;
  private final SlotWriter writer;
  private final DirtyBlocks dirtyBlocks;
  private final Drops drops;
  private final Intents intents;
  private final Layers layers;
  private final int slotCount;
  private volatile long syncedAtNs;

  /**
   * Recovers, and starts a new log, so that no later recovery replays a record that this one
   * skipped.
   */
  FlashStore(
      Flash flash,
      Superblocks superblocks,
      Superblock superblock,
      Runnable wake,
      RandomGenerator random)
      throws IOException {
    this.flash = flash;
    Layout layout = new Layout(superblock.sizeBytes());
    long generation = random.nextLong();
    index = new Index(layout, generation);
    boolean hasChanges = new IndexRecovery(flash, index).run(superblock);
    logWriter = new LogWriter(flash, superblocks, superblock, index, generation, wake, random);
    // A killed process may have left the superblock in the page cache only.
    flash.sync();
    if (hasChanges) {
      logWriter.checkpoint();
    } else {
      logWriter.changeSuperblock(old -> old.with(old.checkpoint().restarted(generation)));
    }
    slotCount = layout.slotCount();
    batches = new BatchPool(slotCount);
    evictor = new Evictor(index, logWriter, wake);
    reader = new SlotReader(flash, index, logWriter);
    writer = new SlotWriter(flash, index, logWriter, evictor, batches);
    dirtyBlocks = new DirtyBlocks(index, logWriter);
    drops = new Drops(index, logWriter);
    intents = new Intents(index, logWriter);
    layers = new Layers(flash, index, logWriter, drops, intents);
  }

  /** Opens all of a device, and formats it if it is not a store already. */
  public static FlashStore on(BlockDevice device, Runnable wake) throws IOException {
    return on(device, wake, new SecureRandom());
  }

  /** {@code random} gives the id of a new store, and the nonces of the log and the checkpoints. */
  @Internal
  public static FlashStore on(BlockDevice device, Runnable wake, RandomGenerator random)
      throws IOException {
    Flash flash = new Flash(device, device);
    Superblocks superblocks = new Superblocks(flash, new Layout(device.size()));
    Superblock found = superblocks.read();
    Superblock superblock = found != null ? found : Superblock.blank(device.size(), random);
    return new FlashStore(flash, superblocks, superblock, wake, random);
  }

  public UUID id() {
    return logWriter.superblock().id();
  }

  public String note() {
    return logWriter.superblock().note();
  }

  /** Lends an empty batch, if possible one with room for that many blocks. */
  public BlockBatch batch(long blocks, int user) {
    BlockBatch batch = batches.take(blocks);
    batch.clear(user);
    return batch;
  }

  public SlotReader reader() {
    return reader;
  }

  public SlotWriter writer() {
    return writer;
  }

  public DirtyBlocks dirtyBlocks() {
    return dirtyBlocks;
  }

  public Drops drops() {
    return drops;
  }

  public Intents intents() {
    return intents;
  }

  public Layers layers() {
    return layers;
  }

  public @Nullable IOException failure() {
    return flash.failure();
  }

  public void checkUsable() throws StorageException {
    flash.checkUsable();
  }

  public long capacityBytes() {
    return (long) slotCount * BLOCK_BYTES;
  }

  public long usedBytes() {
    synchronized (index) {
      int unused = index.slots.freeCount() + index.slots.releasedCount();
      return capacityBytes() - (long) unused * BLOCK_BYTES;
    }
  }

  public long dirtyBytes() {
    return index.dirtyBlocks * BLOCK_BYTES;
  }

  public long writtenBytes() {
    return flash.metadataBytes() + flash.slotBytes();
  }

  public long indexMemoryBytes() {
    synchronized (index) {
      return index.clusters.memoryBytes() + index.slots.memoryBytes();
    }
  }

  Index index() {
    return index;
  }

  /** The work that keeps guests from having to wait for space or for the log. */
  public List<Chore> chores(LongSupplier nanoClock) {
    syncedAtNs = nanoClock.getAsLong();
    return List.of(
        chore("evict blocks", evictor::isDue, evictor::refill),
        chore("keep disks within their limits", evictor::hasSurplus, evictor::evictSurplus),
        chore("write a checkpoint", this::isLogHalfFull, logWriter::checkpoint),
        chore(
            "sync the flash",
            () -> isSyncDue(nanoClock.getAsLong()),
            () -> {
              syncedAtNs = nanoClock.getAsLong();
              logWriter.sync();
            }));
  }

  private Chore chore(String name, BooleanSupplier isDue, Chore.Piece piece) {
    return new Chore(name, () -> failure() == null && isDue.getAsBoolean(), piece);
  }

  /** Leaves a checkpoint, so that the next start has no log to replay. */
  @Override
  public void close() throws IOException {
    try (flash) {
      if (failure() == null
          && logWriter.lastLsn() > logWriter.superblock().checkpoint().lsnBefore()) {
        logWriter.checkpoint();
      }
    }
  }

  private boolean isLogHalfFull() {
    synchronized (index) {
      return index.log.isHalfFull();
    }
  }

  private boolean isSyncDue(long nowNs) {
    return logWriter.lastLsn() - logWriter.durableLsn() > MAX_UNSYNCED_RECORDS
        || (nowNs - syncedAtNs >= MAX_UNSYNCED_NS && logWriter.hasUnsynced());
  }
}
