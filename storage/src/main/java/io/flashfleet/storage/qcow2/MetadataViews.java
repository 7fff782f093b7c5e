package io.flashfleet.storage.qcow2;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.TableCache;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.locks.StampedLock;
import org.jspecify.annotations.Nullable;

/**
 * Gives requests the current view of an image, and replaces it after a failed sync.
 *
 * <p>Storage that fails a sync may have lost any write since the last one, and says so only once.
 * Linking those clusters later would corrupt the image, and their fill cannot be written again. So
 * the failure is treated as a crash: memory is dropped, and the image is read afresh. The loss is
 * reported by the next flush, and to any thread that tries to publish a change from before it.
 */
final class MetadataViews {
  interface Request<T> {
    T runOn(MetadataView view) throws IOException;
  }

  interface Change {
    void make(DiskEditor editor) throws IOException;
  }

  private final @Nullable Image backing;
  private final Qcow2Options options;
  private final StampedLock requests = new StampedLock();
  private final ThreadLocal<Integer> viewOfLatestChange = new ThreadLocal<>();

  /** A flush has reported the lost writes of every view whose number is below this. */
  private final AtomicInteger reported = new AtomicInteger();

  private volatile MetadataView current;

  @GuardedBy("this")
  private @Nullable BlockDevice fillSource;

  @GuardedBy("this")
  private @Nullable TableCache flash;

  MetadataViews(HostFile file, Header header, @Nullable Image backing, Qcow2Options options)
      throws IOException {
    this.backing = backing;
    this.options = options;
    current = new MetadataView(0, file, header, backing, options);
  }

  /** The current view, which may be lost or replaced at any moment. */
  MetadataView peek() {
    return current;
  }

  synchronized void fillFrom(BlockDevice backingContent) {
    fillSource = backingContent;
    current.reader.fillFrom(backingContent);
  }

  synchronized void cacheTablesIn(TableCache place) {
    flash = place;
    current.tables.cacheIn(place);
  }

  <T> T use(Request<T> request) throws IOException {
    if (current.file.hasFailedSync()) {
      reload();
    }
    long stamp = requests.readLock();
    try {
      return request.runOn(current);
    } finally {
      requests.unlockRead(stamp);
    }
  }

  void change(Change change) throws IOException {
    viewOfLatestChange.set(
        use(
            view -> {
              change.make(view.editor());
              return view.number;
            }));
  }

  void publish() throws IOException {
    Integer changed = viewOfLatestChange.get();
    viewOfLatestChange.remove();
    use(
        view -> {
          if (changed != null && changed != view.number) {
            throw loss(view);
          }
          view.editor().publish();
          return view;
        });
  }

  /** Runs a flush, or fails instead if writes were lost that no flush has reported yet. */
  void flush(Change flush) throws IOException {
    use(
        view -> {
          if (reported.getAndAccumulate(view.number, Math::max) < view.number) {
            throw loss(view);
          }
          try {
            flush.make(view.editor());
            return view;
          } catch (IOException e) {
            reported.accumulateAndGet(view.number + (view.file.hasFailedSync() ? 1 : 0), Math::max);
            throw e;
          }
        });
  }

  private synchronized void reload() throws IOException {
    long stamp = requests.writeLock();
    try {
      if (current.file.hasFailedSync()) {
        HostFile file = current.file.afresh();
        MetadataView view =
            new MetadataView(current.number + 1, file, Header.read(file), backing, options);
        if (fillSource != null) {
          view.reader.fillFrom(fillSource);
        }
        if (flash != null) {
          view.tables.cacheIn(flash);
        }
        current = view;
      }
    } finally {
      requests.unlockWrite(stamp);
    }
  }

  private static StorageException loss(MetadataView view) {
    return view.file.refusal(
        StorageException.Kind.IO, "failed a sync, so recent writes may not have reached it");
  }
}
