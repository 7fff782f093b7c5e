package io.flashfleet.storage.file;

import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.ref.Reference;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** Runs the transfers of a batch side by side: through io_uring, or else on helper threads. */
record Batches(OpenFile file, Transfers transfers, SectorLocks locks, RingPool rings) {
  private static final int MAX_HELPERS = 32;

  /** When all helpers are busy the caller does the work, so one stuck file holds up no other. */
  private static final Executor HELPERS =
      new ThreadPoolExecutor(
          0,
          2 * MAX_HELPERS,
          30,
          TimeUnit.SECONDS,
          new SynchronousQueue<>(),
          Thread.ofPlatform().daemon().name("file-io-", 0).factory(),
          new ThreadPoolExecutor.DiscardPolicy());

  void run(IoBatch batch) throws IOException {
    if (batch.count() <= 1 || file.caching != OpenFile.Caching.DIRECT) {
      for (int i = 0; i < batch.count(); i++) {
        runOne(batch, i);
      }
      return;
    }
    Ring ring = rings.borrow();
    if (ring == null) {
      runOnThreads(batch);
      return;
    }
    try {
      for (int first = 0; first < batch.count(); first += Ring.ENTRIES) {
        runOnRing(ring, batch, first, Math.min(batch.count(), first + Ring.ENTRIES));
      }
    } finally {
      rings.giveBack(ring);
      Reference.reachabilityFence(batch);
    }
  }

  private void runOnRing(Ring ring, IoBatch batch, int first, int end) throws IOException {
    long stripes = 0;
    for (int i = first; i < end; i++) {
      if (isAligned(batch, i)) {
        long address = batch.buffer().address() + batch.position(i);
        ring.queue(i - first, file.fd, batch.isWrite(i), batch.offset(i), address, batch.length(i));
        stripes |= batch.isWrite(i) ? locks.stripes(batch.offset(i), batch.length(i)) : 0;
      }
    }
    locks.beginWholeWrite(stripes);
    try {
      ring.run();
    } finally {
      locks.endWholeWrite(stripes);
    }
    for (int i = first; i < end; i++) {
      if (!isAligned(batch, i) || ring.result(i - first) != batch.length(i)) {
        // The plain call copies unaligned data, finishes a short transfer, or reports the error.
        runOne(batch, i);
      } else if (batch.isWrite(i)) {
        file.noteLength(batch.offset(i) + batch.length(i));
      }
    }
  }

  private void runOnThreads(IoBatch batch) throws IOException {
    int count = batch.count();
    AtomicInteger next = new AtomicInteger();
    Semaphore finished = new Semaphore(0);
    AtomicReference<@Nullable IOException> failure = new AtomicReference<>();
    Runnable work =
        () -> {
          for (int i = next.getAndIncrement(); i < count; i = next.getAndIncrement()) {
            try {
              // An unaligned transfer copies the buffer, which only the caller's thread may touch.
              if (isAligned(batch, i)) {
                runOne(batch, i);
              }
            } catch (IOException e) {
              failure.compareAndSet(null, e);
            } catch (RuntimeException | Error e) {
              failure.compareAndSet(null, new IOException("I/O on " + file.path + " failed", e));
            } finally {
              finished.release();
            }
          }
        };
    for (int helpers = 1; helpers < Math.min(count, MAX_HELPERS) && next.get() < count; helpers++) {
      try {
        HELPERS.execute(work);
      } catch (OutOfMemoryError noThread) {
        // Throwing here would let the caller free the buffer while other helpers still use it.
        break;
      }
    }
    work.run();
    finished.acquireUninterruptibly(count);
    if (failure.get() instanceof IOException first) {
      throw first;
    }
    for (int i = 0; i < count; i++) {
      if (!isAligned(batch, i)) {
        runOne(batch, i);
      }
    }
  }

  private boolean isAligned(IoBatch batch, int i) {
    return transfers.isAligned(batch.offset(i), batch.buffer(), batch.position(i), batch.length(i));
  }

  private void runOne(IoBatch batch, int i) throws IOException {
    if (batch.isWrite(i)) {
      transfers.write(batch.offset(i), batch.buffer(), batch.position(i), batch.length(i));
    } else {
      transfers.read(batch.offset(i), batch.buffer(), batch.position(i), batch.length(i));
    }
  }
}
