package io.flashfleet.migration.handover;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;
import static io.flashfleet.migration.transfer.SectorMap.WHOLE_BLOCK;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.incoming.MoveLimits;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Chunk;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.Runs;
import io.flashfleet.migration.transfer.Traffic;
import io.flashfleet.migration.transfer.Warmer;
import io.flashfleet.migration.transfer.Watch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.Handover;
import io.flashfleet.v1.HotBlocks;
import io.flashfleet.v1.SectorRuns;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.LongAdder;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.jspecify.annotations.Nullable;

/** The blocks that a source sends for one move: from the live disk, then from its frozen layer. */
public final class OutgoingCache implements DiskAccess {
  private record Watched(String id, Watch watch) {}

  private final FlashCache cache;
  private final Fleet fleet;
  private final MoveLimits limits;
  private final Clock clock;
  private final long startNs;
  private final ReentrantReadWriteLock layerLock = new ReentrantReadWriteLock();
  private final LongAdder backgroundBytes = new LongAdder();
  private final LongAdder onDemandBytes = new LongAdder();
  private volatile MoveAttempt move;
  private volatile @Nullable GuestDevice device;
  private volatile @Nullable Watched watched;
  private volatile @Nullable CachedDisk frozen;
  private volatile StoredDisk.@Nullable FrozenLayer frozenLayer;
  private volatile @Nullable Phase ending;
  private volatile long pauseNs;
  private volatile long elapsedNs;

  public OutgoingCache(
      MoveAttempt move, FlashCache cache, Fleet fleet, MoveLimits limits, Clock clock) {
    this.cache = cache;
    this.fleet = fleet;
    this.limits = limits;
    this.clock = clock;
    this.move = move;
    startNs = clock.nowNs();
  }

  public MoveAttempt move() {
    return move;
  }

  void noteRate(long rate) {
    move = move.withRate(rate);
  }

  /** Takes blocks from the live disk behind a device. */
  void serveFrom(GuestDevice device) {
    this.device = device;
  }

  /** Takes blocks from a frozen layer, which is attached when first needed unless it is given. */
  void serveFrom(StoredDisk.FrozenLayer frozenLayer, @Nullable CachedDisk frozen, long pauseNs) {
    this.frozen = frozen;
    this.frozenLayer = frozenLayer;
    this.pauseNs = pauseNs;
  }

  @Override
  public void use(Action action) throws IOException {
    layerLock.readLock().lock();
    try {
      StoredDisk.FrozenLayer kept = frozenLayer;
      GuestDevice live = device;
      if (ending == null && kept != null) {
        action.run(frozenLayer(kept));
      } else if (ending != null || live == null || !live.tryUse(action)) {
        // A pre-copy ends here when the handover begins.
        throw over(move.disk());
      }
    } finally {
      layerLock.readLock().unlock();
    }
  }

  static StorageException over(String disk) {
    return new StorageException(
        Kind.NOT_FOUND, "nothing is kept here for that move of disk " + disk);
  }

  private synchronized CachedDisk frozenLayer(StoredDisk.FrozenLayer kept) throws IOException {
    CachedDisk layer = frozen;
    if (layer == null) {
      if (!kept.flash().equals(cache.id())) {
        throw new StorageException(
            Kind.IO,
            "the blocks of disk %s are on flash %s, but this flash is blank or another; put that flash back, or detach the disk on its owner with --discard-dirty"
                .formatted(move.disk(), kept.flash()));
      }
      layer = cache.attachFrozen(kept.layer());
      frozen = layer;
    }
    return layer;
  }

  public static SectorRuns dirtySectors(CachedDisk disk) {
    Runs.Encoder dirty = new Runs.Encoder();
    disk.transfer().forEachDirty(dirty::add);
    return dirty.finish();
  }

  public HotBlocks listHot(int limit) throws IOException {
    HotBlocks.Builder reply = HotBlocks.newBuilder();
    use(
        disk -> {
          long[] hot = disk.transfer().hotBlocks(Math.clamp(limit, 0, Warmer.MAX_BLOCKS));
          for (long block : hot) {
            reply.addBlocks(block);
          }
          if (frozenLayer == null) {
            reply.setWatchId(watch(hot));
          }
        });
    return reply.build();
  }

  private synchronized String watch(long[] blocks) {
    Watched next = new Watched(fleet.newId().toString(), new Watch());
    next.watch.cover(blocks);
    if (device instanceof GuestDevice live) {
      live.reportWritesTo(next.watch);
    }
    watched = next;
    return next.id;
  }

  /** Adds what the guest overwrote during the pre-copy, if this process watched it. */
  void describeOverwrites(Handover.Builder handover) {
    if (watched instanceof Watched current
        && current.watch.overwritten() instanceof SectorRuns overwritten) {
      handover.setWatchId(current.id).setOverwritten(overwritten);
    }
  }

  public Peer.Chunks fetch(FetchRequest request) {
    List<Long> blocks = request.getBlocksList();
    boolean onDemand = request.getOnDemand();
    return new Peer.Chunks() {
      private final byte[] buffer =
          new byte[Math.min(blocks.size(), Chunk.MAX_BLOCKS) * BLOCK_BYTES];
      private int next;

      @Override
      public @Nullable BlockChunk next() throws IOException {
        if (next == blocks.size()) {
          return null;
        }
        limits
            .patience()
            .insist(StorageException.class, () -> limits.hostRate().awaitTurn(onDemand));
        // Under a low limit, a full chunk would keep the next one waiting past its call's deadline.
        int most = Math.min(Chunk.MAX_BLOCKS, Traffic.batchBlocks(limits.hostRate().rate()));
        int end = Math.min(blocks.size(), next + most);
        Chunk chunk = read(blocks.subList(next, end), buffer);
        next = end;
        long bytes = (long) chunk.count() * BLOCK_BYTES;
        limits.hostRate().charge(bytes, onDemand);
        (onDemand ? onDemandBytes : backgroundBytes).add(bytes);
        return chunk.encode();
      }
    };
  }

  private Chunk read(List<Long> blocks, byte[] buffer) throws IOException {
    Watched current = frozenLayer == null ? watched : null;
    // The destination would only have to drop a block that is already overwritten.
    long[] wanted =
        blocks.stream()
            .mapToLong(block -> block)
            .filter(b -> current == null || current.watch.unchangedSectors(b) == WHOLE_BLOCK)
            .toArray();
    AtomicReference<Chunk> chunk = new AtomicReference<>();
    use(disk -> chunk.set(Chunk.read(disk.transfer(), wanted, buffer)));
    return Objects.requireNonNull(chunk.get());
  }

  public void free(List<Long> blocks) throws IOException {
    if (frozenLayer == null) {
      throw over(move.disk());
    }
    use(
        disk -> {
          for (long block : blocks) {
            disk.transfer().release(block);
          }
        });
  }

  /** Stops serving, and closes the frozen layer. */
  void end(Phase how) {
    layerLock.writeLock().lock();
    try {
      GuestDevice live = device;
      CachedDisk layer = frozen;
      if (ending == null) {
        elapsedNs = clock.nowNs() - startNs;
        ending = how;
      }
      if (live != null) {
        live.reportWritesTo(null);
      }
      if (layer != null) {
        BestEffort.close(layer);
      }
      device = null;
      frozen = null;
      watched = null;
    } finally {
      layerLock.writeLock().unlock();
    }
  }

  boolean hasEnded() {
    return ending != null;
  }

  MigrationInfo info(long dirtyBytes) {
    Phase phase = phase(dirtyBytes);
    return new MigrationInfo(
        move.disk(),
        fleet.name(),
        move.peer().name(),
        move.strategy(),
        phase,
        move.rate(),
        backgroundBytes.sum(),
        onDemandBytes.sum(),
        phase == Phase.DIRTY ? dirtyBytes : 0,
        hasEnded() ? 0 : dirtyBytes,
        pauseNs,
        hasEnded() ? elapsedNs : clock.nowNs() - startNs,
        null);
  }

  private Phase phase(long dirtyBytes) {
    if (ending instanceof Phase ended) {
      return ended;
    } else if (frozenLayer == null) {
      return Phase.PRE_COPY;
    } else if (move.strategy() == Strategy.ON_DEMAND) {
      return Phase.ON_DEMAND;
    }
    return dirtyBytes == 0 && move.strategy() == Strategy.WORKING_SET ? Phase.WARM_UP : Phase.DIRTY;
  }
}
