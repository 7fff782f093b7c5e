package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayDeque;
import java.util.Queue;
import java.util.concurrent.Executor;
import org.jspecify.annotations.Nullable;

/**
 * The threads that wait for slow storage. Each export has a lane with its own queue, and the busy
 * lanes share the threads equally. Each lane is guaranteed a few threads, so that however many
 * disks hang, the others carry on.
 */
final class Workers {
  static final int MAX_PER_LANE = 64;
  private static final int RESERVED_PER_LANE = 4;
  private static final int SHARED = 512;

  private final Executor threads;

  @GuardedBy("this")
  private int running;

  @GuardedBy("this")
  private int busyLanes;

  Workers(Executor threads) {
    this.threads = threads;
  }

  Lane newLane() {
    return new Lane();
  }

  @GuardedBy("this")
  private int fairShare() {
    return Math.clamp(SHARED / Math.max(1, busyLanes), RESERVED_PER_LANE, MAX_PER_LANE);
  }

  /** One export's queue. Its tasks must not throw. */
  final class Lane {
    @GuardedBy("Workers.this")
    private final Queue<Runnable> waiting = new ArrayDeque<>();

    private final Runnable work = this::work;

    @GuardedBy("Workers.this")
    private int members;

    void submit(Runnable task) {
      synchronized (Workers.this) {
        waiting.add(task);
        if (members >= RESERVED_PER_LANE && (members >= fairShare() || running >= SHARED)) {
          return;
        }
        busyLanes += members++ == 0 ? 1 : 0;
        running++;
      }
      try {
        threads.execute(work);
      } catch (OutOfMemoryError noThread) {
        // The system is at its limit of threads, so the caller takes the place of this one.
        work();
      }
    }

    private void work() {
      for (Runnable task = nextOrRetire(); task != null; task = nextOrRetire()) {
        task.run();
      }
    }

    private @Nullable Runnable nextOrRetire() {
      synchronized (Workers.this) {
        Runnable task = members > fairShare() ? null : waiting.poll();
        if (task == null) {
          busyLanes -= --members == 0 ? 1 : 0;
          running--;
        }
        return task;
      }
    }
  }
}
