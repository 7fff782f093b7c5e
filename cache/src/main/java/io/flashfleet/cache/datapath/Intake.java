package io.flashfleet.cache.datapath;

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
 * <p>A miss hands over its block lock too, and the disk's gate stays entered. To everyone else it
 * is therefore a miss that has yet to finish: nobody can change its blocks, or the image, before
 * they are stored.
 */
final class Intake {
  private static final Logger LOG = LoggerFactory.getLogger(Intake.class);
  private static final int MAX_BLOCKS = 256;

  /** How long misses gather. It ends as soon as anyone waits for a block. */
  private static final long GATHER_MS = 4;

  private record Load(BlockBatch blocks, List<Turn> locked) {}

  private final DiskState disk;
  private final OpenLayer use;
  private final int user;
  private @Nullable Load gathering;

  Intake(DiskState disk, OpenLayer use, int user) {
    this.disk = disk;
    this.use = use;
    this.user = user;
  }

  /**
   * Offers the selected ones of some consecutive blocks, all of which the caller has locked. If
   * this returns false, storing and unlocking them are still up to the caller.
   */
  synchronized boolean accept(BlockBatch fetched, Turn turn) {
    int selected = 0;
    for (int i = 0; i < fetched.count(); i++) {
      if (fetched.isSelected(i) && fetched.isCached(i)) {
        return false;
      }
      selected += fetched.isSelected(i) ? 1 : 0;
    }
    Load load = selected == 0 ? null : gathering != null ? gathering : begin();
    if (load == null || load.blocks.count() + selected > load.blocks.capacity()) {
      return false;
    }
    for (int i = 0; i < fetched.count(); i++) {
      if (fetched.isSelected(i)) {
        load.blocks.addCopy(fetched, i);
      }
    }
    load.locked.add(turn);
    return true;
  }

  /** Returns null if the disk is being held, or if there is no thread to spare. */
  private @Nullable Load begin() {
    if (disk.quiesceLock.tryEnter() == null) {
      return null;
    }
    Load load = new Load(disk.store.batch(MAX_BLOCKS, user), new ArrayList<>());
    if (!disk.scheduler.tryStart(() -> store(load))) {
      end(load);
      return null;
    }
    gathering = load;
    return load;
  }

  private void store(Load load) {
    use.blocks.awaitWaiter(GATHER_MS);
    synchronized (this) {
      gathering = null;
    }
    try {
      disk.store.writer().putClean(load.blocks);
    } catch (IOException e) {
      // Only a failed flash does this, and the next request meets that too.
      LOG.debug("Could not store the blocks that disk {} has read", disk.name, e);
    } finally {
      end(load);
    }
  }

  private void end(Load load) {
    load.locked.forEach(use.blocks::unlock);
    load.blocks.close();
    disk.quiesceLock.leave();
  }
}
