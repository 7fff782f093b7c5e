package io.flashfleet.cache.disk;

import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.StorageException;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/** Lets requests at a disk's data path, or holds them back while the path is changed. */
public final class Gate {
  private final String name;
  private final Scheduler scheduler;
  private @Nullable DataPath path;
  private volatile boolean isHeld;
  private int inside;

  /** Starts with no path, so that requests are refused. */
  public Gate(String name) {
    this(name, new Scheduler(new Fanout(0)));
  }

  Gate(String name, Scheduler scheduler) {
    this.name = name;
    this.scheduler = scheduler;
  }

  /** Waits out a hold. Pair it with {@link #leave}. */
  public synchronized DataPath enter() throws StorageException {
    if (isHeld) {
      await(() -> !isHeld);
    }
    if (path == null) {
      throw new StorageException(
          StorageException.Kind.SHUT_DOWN, "disk " + name + " is no longer served here");
    }
    inside++;
    return path;
  }

  /** Unless this returns null, pair it with {@link #leave}. */
  public synchronized @Nullable DataPath tryEnter() {
    if (isHeld || path == null) {
      return null;
    }
    inside++;
    return path;
  }

  public synchronized void leave() {
    if (--inside == 0 && isHeld) {
      notifyAll();
    }
  }

  /** Whether long work should cut itself short. */
  public boolean isHeld() {
    return isHeld;
  }

  /** The path, for a look that needs no protection from a change. */
  public synchronized @Nullable DataPath peek() {
    return path;
  }

  /** Waits for requests in flight, and makes new ones wait until {@link #release}. */
  public synchronized @Nullable DataPath hold() {
    await(() -> !isHeld);
    isHeld = true;
    await(() -> inside == 0);
    return path;
  }

  /** Sends requests to a path from now on, or refuses them if there is none. */
  public synchronized void release(@Nullable DataPath path) {
    this.path = path;
    isHeld = false;
    notifyAll();
  }

  private void await(BooleanSupplier condition) {
    scheduler.await(this, condition);
  }
}
