package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.CachedImage;
import io.flashfleet.cache.datapath.QuiesceLock;
import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.StorageException;
import org.jspecify.annotations.Nullable;

/**
 * Forwards to {@link QuiesceLock}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class Gate {
  final QuiesceLock<CachedImage> target;
  private volatile @Nullable DataPath latest;

  public Gate(String name) {
    target = new QuiesceLock<>(name, new Scheduler(new Fanout(0)));
  }

  public DataPath enter() throws StorageException {
    return wrap(target.enter());
  }

  public @Nullable DataPath tryEnter() {
    return wrapIfAny(target.tryEnter());
  }

  public void leave() {
    target.leave();
  }

  public boolean isHeld() {
    return target.isQuiescing();
  }

  public @Nullable DataPath peek() {
    return wrapIfAny(target.peek());
  }

  public @Nullable DataPath hold() {
    return wrapIfAny(target.quiesce());
  }

  public void release(@Nullable DataPath path) {
    latest = path;
    target.resume(path == null ? null : path.target);
  }

  private @Nullable DataPath wrapIfAny(@Nullable CachedImage image) {
    return image == null ? null : wrap(image);
  }

  /** Gives the same object for as long as the image is the same. */
  private synchronized DataPath wrap(CachedImage image) {
    DataPath path = latest;
    if (path == null || path.target != image) {
      path = new DataPath(image);
      latest = path;
    }
    return path;
  }
}
