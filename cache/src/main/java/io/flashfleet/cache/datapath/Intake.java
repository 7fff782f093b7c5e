package io.flashfleet.cache.datapath;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.flash.BlockBatch;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes the blocks that read misses have fetched, and stores them together after the replies.
 *
 * <p>A miss hands over its block locks too, and a pending store counts as a request in flight. So
 * nobody can write those blocks, or quiesce the disk, before they are stored.
 */
final class Intake {
  private static final Logger LOG = LoggerFactory.getLogger(Intake.class);
  private static final int MAX_BLOCKS = 256;

  /** How long misses are gathered, unless a request starts to wait for a block sooner. */
  private static final long GATHER_MS = 4;

  private record PendingStore(BlockBatch blocks, List<RangeLock.Hold> holds) {}

  private final DiskState disk;
  private final RangeLock blockLock;
  private final int user;

  @GuardedBy("this")
  private @Nullable PendingStore gathering;

  Intake(DiskState disk, RangeLock blockLock, int user) {
    this.disk = disk;
    this.blockLock = blockLock;
    this.user = user;
  }

  /**
   * Takes the selected blocks of a miss, with the caller's hold on them. If this returns false,
   * storing the blocks and closing the hold are still up to the caller.
   */
  synchronized boolean accept(BlockBatch fetched, RangeLock.Hold hold) {
    int selected = 0;
    for (int i = 0; i < fetched.count(); i++) {
      if (fetched.isSelected(i) && fetched.isCached(i)) {
        return false;
      }
      selected += fetched.isSelected(i) ? 1 : 0;
    }
    PendingStore pending = selected == 0 ? null : gathering != null ? gathering : begin();
    if (pending == null || pending.blocks.count() + selected > pending.blocks.capacity()) {
      return false;
    }
    for (int i = 0; i < fetched.count(); i++) {
      if (fetched.isSelected(i)) {
        pending.blocks.addCopy(fetched, i);
      }
    }
    pending.holds.add(hold);
    return true;
  }

  /** Schedules a store. Returns null if the disk is being quiesced, or if no thread is free. */
  @GuardedBy("this")
  private @Nullable PendingStore begin() {
    if (disk.quiesceLock.tryEnter() == null) {
      return null;
    }
    PendingStore pending = new PendingStore(disk.store.batch(MAX_BLOCKS, user), new ArrayList<>());
    if (!disk.scheduler.tryStart(() -> store(pending))) {
      end(pending);
      return null;
    }
    gathering = pending;
    return pending;
  }

  private void store(PendingStore pending) {
    blockLock.awaitWaiter(GATHER_MS);
    synchronized (this) {
      gathering = null;
    }
    try {
      disk.store.writer().putClean(pending.blocks);
    } catch (IOException e) {
      // Only a failed flash does this, and the next request meets that too.
      LOG.debug("Could not store the blocks that disk {} has read", disk.name, e);
    } finally {
      end(pending);
    }
  }

  private void end(PendingStore pending) {
    pending.holds.forEach(RangeLock.Hold::close);
    pending.blocks.close();
    disk.quiesceLock.leave();
  }
}
