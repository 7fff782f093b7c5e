package io.flashfleet.cache.work;

import java.io.IOException;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.locks.LockSupport;
import java.util.function.LongSupplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs chores when they are due, each on a thread of its own, so that one disk's hung backend holds
 * up nothing else. A simulation starts no threads and calls {@link #step}.
 */
public final class Chores implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Chores.class);
  private static final long TICK_NS = 100_000_000;
  private static final long RETRY_NS = 1_000_000_000;

  private static final class Entry {
    final Chore chore;
    volatile boolean isRunning;
    boolean hasFailed;
    long failedAtNs;

    Entry(Chore chore) {
      this.chore = chore;
    }
  }

  private final List<Entry> entries = new CopyOnWriteArrayList<>();
  private final LongSupplier nanoClock;
  private final Thread ticker = Thread.ofPlatform().name("chores").daemon().unstarted(this::tick);
  private final ExecutorService workers;
  private volatile boolean isClosed;
  private int nextStep;

  public Chores(LongSupplier nanoClock) {
    this(nanoClock, Thread.ofPlatform().name("chore-", 0).daemon().factory());
  }

  Chores(LongSupplier nanoClock, ThreadFactory threads) {
    this.nanoClock = nanoClock;
    workers = Executors.newCachedThreadPool(threads);
  }

  public void start() {
    ticker.start();
  }

  public void add(List<Chore> chores) {
    chores.forEach(chore -> entries.add(new Entry(chore)));
  }

  public void remove(List<Chore> chores) {
    entries.removeIf(entry -> chores.contains(entry.chore));
  }

  /** Looks for due chores now rather than at the next tick. */
  public void wake() {
    LockSupport.unpark(ticker);
  }

  /** Runs one piece of the next due chore, and returns whether there was one. */
  public boolean step() {
    List<Entry> all = List.copyOf(entries);
    for (int tried = 0; tried < all.size(); tried++) {
      nextStep = (nextStep + 1) % all.size();
      if (isDue(all.get(nextStep))) {
        run(all.get(nextStep));
        return true;
      }
    }
    return false;
  }

  /** Waits for the pieces that are under way. */
  @Override
  public void close() {
    synchronized (this) {
      isClosed = true;
    }
    wake();
    workers.close();
  }

  private void tick() {
    while (startDue()) {
      LockSupport.parkNanos(TICK_NS);
    }
  }

  private synchronized boolean startDue() {
    for (Entry entry : entries) {
      if (!entry.isRunning && isDue(entry)) {
        entry.isRunning = true;
        try {
          workers.execute(() -> runWhileDue(entry));
        } catch (OutOfMemoryError noThread) {
          // The system is at its limit of threads. The next tick tries again.
          entry.isRunning = false;
        }
      }
    }
    return !isClosed;
  }

  private void runWhileDue(Entry entry) {
    try {
      do {
        run(entry);
      } while (isDue(entry));
    } finally {
      entry.isRunning = false;
    }
  }

  private boolean isDue(Entry entry) {
    return !isClosed
        && !(entry.hasFailed && nanoClock.getAsLong() - entry.failedAtNs < RETRY_NS)
        && ask(entry);
  }

  /** Asks whether a chore is due. One thread asks them all, so an exception must not end it. */
  private boolean ask(Entry entry) {
    try {
      return entry.chore.isDue().getAsBoolean();
    } catch (RuntimeException e) {
      if (!ticker.isAlive()) {
        throw e;
      }
      if (!entry.hasFailed) {
        LOG.error("Could not tell whether to {}", entry.chore.name(), e);
      }
      entry.hasFailed = true;
      entry.failedAtNs = nanoClock.getAsLong();
      return false;
    }
  }

  private void run(Entry entry) {
    boolean hadFailed = entry.hasFailed;
    entry.hasFailed = true;
    try {
      entry.chore.piece().run();
      entry.hasFailed = false;
    } catch (IOException e) {
      if (!hadFailed) {
        LOG.warn("Could not {}, and will keep trying: {}", entry.chore.name(), e.getMessage());
      }
    } finally {
      entry.failedAtNs = nanoClock.getAsLong();
    }
  }
}
