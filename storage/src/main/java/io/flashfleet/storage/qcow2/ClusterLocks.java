package io.flashfleet.storage.qcow2;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Orders requests to the same clusters of the disk, first come, first served. Reads and writes in
 * place share clusters. A change of mapping has them alone, so no transfer is ever in flight to a
 * host cluster that has been unlinked.
 */
final class ClusterLocks {
  private final Geometry geometry;
  private final ReentrantLock lock = new ReentrantLock();
  private final Condition released = lock.newCondition();

  @GuardedBy("lock")
  private final List<Hold> holds = new ArrayList<>();

  ClusterLocks(Geometry geometry) {
    this.geometry = geometry;
  }

  Hold shared(long offset, long length) {
    return acquire(new Hold(ClusterRange.covering(geometry, offset, length), false));
  }

  Hold exclusive(long offset, long length) {
    return acquire(new Hold(ClusterRange.covering(geometry, offset, length), true));
  }

  private Hold acquire(Hold hold) {
    lock.lock();
    try {
      holds.add(hold);
      while (isBehindConflict(hold)) {
        released.awaitUninterruptibly();
      }
      return hold;
    } finally {
      lock.unlock();
    }
  }

  @GuardedBy("lock")
  private boolean isBehindConflict(Hold hold) {
    for (int i = 0; holds.get(i) != hold; i++) {
      Hold earlier = holds.get(i);
      if ((earlier.isExclusive || hold.isExclusive)
          && earlier.span.first() < hold.span.end()
          && hold.span.first() < earlier.span.end()) {
        return true;
      }
    }
    return false;
  }

  /** One request's hold on its clusters. */
  final class Hold implements AutoCloseable {
    private final ClusterRange span;
    private final boolean isExclusive;

    private Hold(ClusterRange span, boolean isExclusive) {
      this.span = span;
      this.isExclusive = isExclusive;
    }

    @Override
    public void close() {
      lock.lock();
      try {
        holds.remove(this);
        released.signalAll();
      } finally {
        lock.unlock();
      }
    }
  }
}
