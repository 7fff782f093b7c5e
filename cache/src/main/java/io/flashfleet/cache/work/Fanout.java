package io.flashfleet.cache.work;

import java.io.IOException;
import java.util.List;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import java.util.concurrent.SynchronousQueue;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * Makes several slow calls at once. The caller takes part and never waits for a free thread, so
 * calls may nest, and a backend that holds every thread only slows the others.
 */
public final class Fanout implements AutoCloseable {
  /** One blocking call. */
  public interface Call<T> {
    void make(T item) throws IOException;
  }

  private final int maxThreads;
  private final ThreadPoolExecutor helpers;

  /**
   * With a limit of 0 threads, {@link #forEach} makes its calls in order on the caller's thread.
   */
  public Fanout(int maxThreads) {
    this(maxThreads, Thread.ofPlatform().name("backend-", 0).daemon().factory());
  }

  Fanout(int maxThreads, ThreadFactory threads) {
    this.maxThreads = maxThreads;
    helpers =
        new ThreadPoolExecutor(
            0, Math.max(1, maxThreads), 30, TimeUnit.SECONDS, new SynchronousQueue<>(), threads);
  }

  /** Starts work that nobody waits for, unless there is no thread to spare. */
  public boolean tryStart(Runnable work) {
    try {
      if (maxThreads > 0) {
        helpers.execute(work);
      }
      return maxThreads > 0;
    } catch (RejectedExecutionException | OutOfMemoryError noThread) {
      // OutOfMemoryError is how the JVM reports the system's limit on threads.
      return false;
    }
  }

  /** Returns when no call is in flight. After a failure the remaining calls are not made. */
  public <T> void forEach(List<T> items, int width, Call<T> call) throws IOException {
    AtomicInteger next = new AtomicInteger();
    Semaphore finished = new Semaphore(0);
    AtomicReference<@Nullable Throwable> failure = new AtomicReference<>();
    Runnable work =
        () -> {
          for (int i = next.getAndIncrement(); i < items.size(); i = next.getAndIncrement()) {
            try {
              if (failure.get() == null) {
                call.make(items.get(i));
              }
            } catch (IOException | RuntimeException | Error e) {
              failure.compareAndSet(null, e);
            }
            finished.release();
          }
        };
    int wanted = Math.min(width, items.size()) - 1;
    while (wanted > 0 && tryStart(work)) {
      wanted--;
    }
    work.run();
    finished.acquireUninterruptibly(items.size());
    switch (failure.get()) {
      case null -> {}
      case IOException e -> throw e;
      case Error e -> throw e;
      case Throwable e -> throw (RuntimeException) e;
    }
  }

  @Override
  public void close() {
    helpers.shutdown();
  }
}
