package io.flashfleet.cache.datapath;

import io.flashfleet.cache.flash.Intents;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Every change to a disk's image passes through here. The guest and the cleaner both flush the
 * image, and storage reports a lost write only once, so failures are counted for the other to see.
 */
final class Backend {
  private static final long SETTLE_AFTER_NS = 1_000_000_000;

  private final DiskState disk;
  private final Layer layer;
  private final Image image;
  private final Object flushLock = new Object();
  private final AtomicLong started = new AtomicLong();
  private final AtomicLong completed = new AtomicLong();
  private final AtomicLong lastGuestChange = new AtomicLong();
  private final AtomicInteger guestChangesInFlight = new AtomicInteger();
  private volatile long flushed;
  private volatile long failures;
  private volatile long stampedAt;
  private volatile long changedAtNs;
  private volatile long settledAtNs;

  Backend(DiskState disk, Layer layer, Image image) {
    this.disk = disk;
    this.layer = layer;
    this.image = image;
    settledAtNs = disk.nowNs();
  }

  /** Makes a change that the guest's next flush has to cover. */
  void changeForGuest(Chore.Piece change) throws IOException {
    guestChangesInFlight.incrementAndGet();
    try {
      long number =
          change(
              () -> {
                change.run();
                image.publish();
              });
      lastGuestChange.accumulateAndGet(number, Math::max);
    } finally {
      guestChangesInFlight.decrementAndGet();
    }
  }

  void writeForGuest(long offset, MemorySegment data) throws IOException {
    changeForGuest(() -> image.write(offset, data));
    disk.backendWrittenBytes.add(data.byteSize());
    disk.journals.noteBackendWrite(offset, data.byteSize());
  }

  void writeForCleaner(SectorRun run) throws IOException {
    // Staged copies of these blocks are about to go stale. No read stages them again
    // meanwhile, since they stay on flash until they are clean.
    disk.stagedReads(layer)
        .drop(
            run.offset() / BlockKey.BLOCK_BYTES,
            BlockKey.endBlock(run.offset() + run.data().byteSize()));
    change(() -> image.write(run.offset(), run.data()));
    disk.backendWrittenBytes.add(run.data().byteSize());
    disk.journals.noteBackendWrite(run.offset(), run.data().byteSize());
  }

  void flushForGuest() throws IOException {
    long reported = disk.lostWrites.reported();
    try {
      flushGuestChanges();
    } catch (IOException e) {
      disk.lostWrites.report(layer, reported);
      throw e;
    }
    if (disk.lostWrites.report(layer, reported)) {
      throw flushFailed();
    }
  }

  void flushGuestChanges() throws IOException {
    if (lastGuestChange.get() > flushed) {
      flush();
    }
  }

  /** How many flushes have failed. Read it before writing, and pass it to {@link #flushSince}. */
  long failures() {
    return failures;
  }

  /** Flushes the image, and also fails if any flush has failed since {@link #failures} was read. */
  void flushSince(long earlierFailures) throws IOException {
    flush();
    if (failures != earlierFailures) {
      throw flushFailed();
    }
  }

  void flush() throws IOException {
    long needed = completed.get();
    synchronized (flushLock) {
      if (flushed < needed) {
        flushWith(image::flush);
      }
    }
  }

  private void flushWith(Chore.Piece flush) throws IOException {
    synchronized (flushLock) {
      long covered = completed.get();
      try {
        flush.run();
      } catch (IOException e) {
        failures++;
        // A guest's write that is still in flight may already be among those that were lost.
        boolean isGuestAtRisk = guestChangesInFlight.get() > 0 || lastGuestChange.get() > flushed;
        if (isGuestAtRisk && !(e instanceof ImageChangedException)) {
          disk.lostWrites.add(layer);
        }
        throw e;
      }
      flushed = covered;
    }
  }

  boolean isSettlingDue() {
    return disk.nowNs() - settledAtNs >= SETTLE_AFTER_NS
        && (stampedAt != started.get() || disk.store.intents().isAnySet(layer));
  }

  /** Clears the intents of regions without a recent write, and stamps the image if it has none. */
  void settleQuietParts() throws IOException {
    settledAtNs = disk.nowNs();
    long quietSinceNs = settledAtNs - SETTLE_AFTER_NS;
    clearIntents(quietSinceNs);
    if (changedAtNs - quietSinceNs <= 0) {
      stamp();
    }
  }

  /** Leaves flash and image durably in agreement. No request may be in flight. */
  void settle() throws IOException {
    flushWith(image::settle);
    if (disk.store.failure() == null) {
      clearIntents(disk.nowNs());
      stamp();
    }
  }

  private void clearIntents(long idleSinceNs) throws IOException {
    List<Intents.Idle> idle = disk.store.intents().idleSince(layer, idleSinceNs);
    if (!idle.isEmpty()) {
      flush();
      disk.store.intents().clear(layer, idle);
    }
  }

  /** Logs the image's stamp, by which the next start sees whether anyone else has written it. */
  private void stamp() throws IOException {
    long changes = completed.get();
    flush();
    long stamp = image.stamp();
    if (started.get() == changes) {
      disk.store.layers().setStamp(layer, stamp);
      stampedAt = changes;
    }
  }

  private long change(Chore.Piece change) throws IOException {
    started.incrementAndGet();
    long number;
    try {
      if (disk.store.failure() == null) {
        disk.store.layers().setStamp(layer, Image.NO_STAMP);
      }
      change.run();
    } finally {
      changedAtNs = disk.nowNs();
      number = completed.incrementAndGet();
    }
    return number;
  }

  private StorageException flushFailed() {
    return new StorageException(
        StorageException.Kind.IO,
        "a flush of " + image.location() + " failed, so recent writes may not have reached it");
  }
}
