package io.flashfleet.migration;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;
import static io.flashfleet.migration.transfer.SectorMap.WHOLE_BLOCK;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.transfer.Chunk;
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
import java.util.UUID;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.LongAdder;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.jspecify.annotations.Nullable;

/**
 * The blocks that a source sends for one move: from the live disk, and then from its frozen layer.
 */
final class Departure implements DiskAccess {
  private record Watched(String id, Watch watch) {}

  private final HostParts host;
  private final long startNs;
  private final ReentrantReadWriteLock layerLock = new ReentrantReadWriteLock();
  private final LongAdder backgroundBytes = new LongAdder();
  private final LongAdder onDemandBytes = new LongAdder();
  private volatile Move move;
  private volatile @Nullable Gate gate;
  private volatile @Nullable Watched watched;
  private volatile @Nullable CachedDisk frozen;
  private volatile StoredDisk.@Nullable Debt debt;
  private volatile @Nullable Phase ending;
  private volatile long pauseNs;
  private volatile long elapsedNs;

  Departure(HostParts host, Move move) {
    this.host = host;
    this.move = move;
    startNs = host.clock().nowNs();
  }

  Move move() {
    return move;
  }

  void noteRate(long rate) {
    move = move.withRate(rate);
  }

  /** Takes blocks from the live disk behind a gate. */
  void serveFrom(Gate gate) {
    this.gate = gate;
  }

  /** Takes blocks from a debt's layer, which is attached when first needed unless it is given. */
  void serveFrom(StoredDisk.Debt debt, @Nullable CachedDisk frozen, long pauseNs) {
    this.frozen = frozen;
    this.debt = debt;
    this.pauseNs = pauseNs;
  }

  @Override
  public void use(Action action) throws IOException {
    layerLock.readLock().lock();
    try {
      StoredDisk.Debt owed = debt;
      Gate live = gate;
      if (ending == null && owed != null) {
        action.run(frozenLayer(owed));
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

  private synchronized CachedDisk frozenLayer(StoredDisk.Debt owed) throws IOException {
    CachedDisk layer = frozen;
    if (layer == null) {
      if (!owed.flash().equals(host.cache().id())) {
        throw new StorageException(
            Kind.IO,
            "the blocks of disk %s are on flash %s, but this flash is blank or another; put that flash back, or detach the disk on its owner with --discard-dirty"
                .formatted(move.disk(), owed.flash()));
      }
      layer = host.cache().attachFrozen(owed.layer());
      frozen = layer;
    }
    return layer;
  }

  static SectorRuns dirtySectors(CachedDisk disk) {
    Runs.Encoder dirty = new Runs.Encoder();
    disk.transfer().forEachDirty(dirty::add);
    return dirty.finish();
  }

  HotBlocks listHot(int limit) throws IOException {
    HotBlocks.Builder reply = HotBlocks.newBuilder();
    use(
        disk -> {
          long[] hot = disk.transfer().hotBlocks(Math.clamp(limit, 0, Warmer.MAX_BLOCKS));
          for (long block : hot) {
            reply.addBlocks(block);
          }
          if (debt == null) {
            reply.setWatchId(watch(hot));
          }
        });
    return reply.build();
  }

  private synchronized String watch(long[] blocks) {
    Watched next = new Watched(UUID.randomUUID().toString(), new Watch());
    next.watch.cover(blocks);
    Gate live = gate;
    if (live != null) {
      live.reportWritesTo(next.watch);
    }
    watched = next;
    return next.id;
  }

  /** Adds what the guest overwrote during the pre-copy, if this process watched it. */
  void describeOverwrites(Handover.Builder handover) {
    Watched current = watched;
    if (current != null && current.watch.overwritten() instanceof SectorRuns overwritten) {
      handover.setWatchId(current.id).setOverwritten(overwritten);
    }
  }

  Peer.Chunks fetch(FetchRequest request) {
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
        host.patience().insist(StorageException.class, () -> host.limit().awaitTurn(onDemand));
        // Under a low limit, a full chunk would keep the next one waiting past its call's deadline.
        int most = Math.min(Chunk.MAX_BLOCKS, Traffic.batchBlocks(host.limit().rate()));
        int end = Math.min(blocks.size(), next + most);
        Chunk chunk = read(blocks.subList(next, end), buffer);
        next = end;
        long bytes = (long) chunk.count() * BLOCK_BYTES;
        host.limit().charge(bytes, onDemand);
        (onDemand ? onDemandBytes : backgroundBytes).add(bytes);
        return chunk.encode();
      }
    };
  }

  private Chunk read(List<Long> blocks, byte[] buffer) throws IOException {
    Watched current = debt == null ? watched : null;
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

  void free(List<Long> blocks) throws IOException {
    if (debt == null) {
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
      Gate live = gate;
      CachedDisk layer = frozen;
      if (ending == null) {
        elapsedNs = host.clock().nowNs() - startNs;
        ending = how;
      }
      if (live != null) {
        live.reportWritesTo(null);
      }
      if (layer != null) {
        LocalDisk.closeQuietly(layer);
      }
      gate = null;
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
        host.settings().name(),
        move.peer().name(),
        move.strategy(),
        phase,
        move.rate(),
        backgroundBytes.sum(),
        onDemandBytes.sum(),
        phase == Phase.DIRTY ? dirtyBytes : 0,
        hasEnded() ? 0 : dirtyBytes,
        pauseNs,
        hasEnded() ? elapsedNs : host.clock().nowNs() - startNs,
        null);
  }

  private Phase phase(long dirtyBytes) {
    Phase ended = ending;
    if (ended != null) {
      return ended;
    } else if (debt == null) {
      return Phase.PRE_COPY;
    } else if (move.strategy() == Strategy.ON_DEMAND) {
      return Phase.ON_DEMAND;
    }
    return dirtyBytes == 0 && move.strategy() == Strategy.WORKING_SET ? Phase.WARM_UP : Phase.DIRTY;
  }
}
