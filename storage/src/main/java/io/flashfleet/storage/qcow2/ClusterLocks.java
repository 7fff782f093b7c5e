package io.flashfleet.storage.qcow2;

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
  private final List<Claim> claims = new ArrayList<>();

  ClusterLocks(Geometry geometry) {
    this.geometry = geometry;
  }

  Claim shared(long offset, long length) {
    return acquire(new Claim(Span.covering(geometry, offset, length), false));
  }

  Claim exclusive(long offset, long length) {
    return acquire(new Claim(Span.covering(geometry, offset, length), true));
  }

  private Claim acquire(Claim claim) {
    lock.lock();
    try {
      claims.add(claim);
      while (isBehindConflict(claim)) {
        released.awaitUninterruptibly();
      }
      return claim;
    } finally {
      lock.unlock();
    }
  }

  private boolean isBehindConflict(Claim claim) {
    for (int i = 0; claims.get(i) != claim; i++) {
      Claim earlier = claims.get(i);
      if ((earlier.isExclusive || claim.isExclusive)
          && earlier.span.first() < claim.span.end()
          && claim.span.first() < earlier.span.end()) {
        return true;
      }
    }
    return false;
  }

  /** One request's hold on its clusters. */
  final class Claim implements AutoCloseable {
    private final Span span;
    private final boolean isExclusive;

    private Claim(Span span, boolean isExclusive) {
      this.span = span;
      this.isExclusive = isExclusive;
    }

    @Override
    public void close() {
      lock.lock();
      try {
        claims.remove(this);
        released.signalAll();
      } finally {
        lock.unlock();
      }
    }
  }
}
