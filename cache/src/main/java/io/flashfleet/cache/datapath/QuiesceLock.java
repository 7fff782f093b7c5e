package io.flashfleet.cache.datapath;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.StorageException;
import org.jspecify.annotations.Nullable;

/**
 * Counts a disk's requests in flight, so that the disk can be quiesced while its image is resized,
 * replaced or closed. Requests share the lock, and are handed the open image as they enter.
 *
 * @param <T> the open image; while there is none, as at first, requests are refused
 */
public final class QuiesceLock<T> {
  private final String diskName;
  private final Scheduler scheduler;
  private volatile @Nullable T image;
  private volatile boolean isQuiescing;

  @GuardedBy("this")
  private int inFlight;

  public QuiesceLock(String diskName, Scheduler scheduler) {
    this.diskName = diskName;
    this.scheduler = scheduler;
  }

  /** Begins a request, after waiting for a quiesced disk to resume. Pair it with {@link #leave}. */
  public synchronized T enter() throws StorageException {
    if (isQuiescing) {
      scheduler.await(this, () -> !isQuiescing);
    }
    T entered = tryEnter();
    if (entered == null) {
      throw new StorageException(
          StorageException.Kind.SHUT_DOWN, "disk " + diskName + " is no longer served here");
    }
    return entered;
  }

  /** Like {@link #enter}, but returns null where that would wait or fail. */
  public synchronized @Nullable T tryEnter() {
    if (isQuiescing || image == null) {
      return null;
    }
    inFlight++;
    return image;
  }

  public synchronized void leave() {
    if (--inFlight == 0 && isQuiescing) {
      notifyAll();
    }
  }

  /** Whether the disk is quiesced or about to be, so that long work should stop early. */
  public boolean isQuiescing() {
    return isQuiescing;
  }

  /** Returns the image without entering, so it may be closed at any moment. */
  public @Nullable T peek() {
    return image;
  }

  /** Waits for the requests in flight, and makes new ones wait until {@link #resume}. */
  public synchronized @Nullable T quiesce() {
    scheduler.await(this, () -> !isQuiescing);
    isQuiescing = true;
    scheduler.await(this, this::isIdle);
    return image;
  }

  /** Sends requests to this image from now on, or refuses them if it is null. */
  public synchronized void resume(@Nullable T image) {
    this.image = image;
    isQuiescing = false;
    notifyAll();
  }

  private synchronized boolean isIdle() {
    return inFlight == 0;
  }
}
