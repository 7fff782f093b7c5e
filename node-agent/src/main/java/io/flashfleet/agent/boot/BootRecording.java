package io.flashfleet.agent.boot;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootCache;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Builds a boot cache by copy-on-read, for this host's guests and for peers. Reads of the same
 * blocks take turns, so that the later ones find what the first has fetched.
 */
final class BootRecording implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(BootRecording.class);

  final BootBase base;

  private final BootCacheStore store;
  private final Counters counters;
  private final @Nullable Upstream upstream;

  @GuardedBy("this")
  private final List<BlockRange> inFlight = new ArrayList<>();

  private final Object opening = new Object();
  private volatile @Nullable UnsealedCache draft;
  private volatile @Nullable Image ownImage;
  private volatile boolean isBoot;
  private volatile boolean isClosed;
  private volatile long activeNs = System.nanoTime();

  /**
   * @param upstream null if an operator asked for a fresh recording
   * @param isBoot false if flash hides some of the guests' reads, which are then not worth keeping
   */
  BootRecording(
      BootBase base,
      BootCacheStore store,
      Counters counters,
      @Nullable Upstream upstream,
      boolean isBoot) {
    this.base = base;
    this.store = store;
    this.counters = counters;
    this.upstream = upstream;
    this.isBoot = isBoot;
  }

  void readForGuest(BlockRange range, Image image) throws IOException {
    read(range, image, upstream);
  }

  /** Serves a peer from the recording or the base. It asks no third agent, so no call loops. */
  void readForPeer(BlockRange range, BaseImages bases) throws IOException {
    activeNs = System.nanoTime();
    Image image;
    synchronized (opening) {
      if (isClosed) {
        return;
      }
      image = ownImage;
      if (image == null) {
        image = bases.open(base);
        ownImage = image;
      }
    }
    isBoot = true;
    read(range, image, null);
  }

  private void read(BlockRange range, Image image, @Nullable Upstream via) throws IOException {
    lockRange(range);
    try {
      readDraft(range);
      if (range.isComplete()) {
        return;
      }
      boolean isBeingCopied = via != null && via.read(range, isBoot);
      counters.backendBytes.add(range.readRest(image));
      if (isBoot && !isBeingCopied) {
        keep(range);
      }
    } finally {
      unlockRange(range);
    }
  }

  private void readDraft(BlockRange range) {
    try {
      if (draft instanceof UnsealedCache current && !isClosed) {
        current.read(range);
      }
    } catch (IOException e) {
      if (StorageException.kindOf(e) == Kind.INVALID) {
        counters.checksumErrors.increment();
      }
      abandon(e);
    }
    counters.localBytes.add(range.heldBytes());
  }

  private void keep(BlockRange range) {
    activeNs = System.nanoTime();
    try {
      UnsealedCache current;
      synchronized (this) {
        if (draft == null && !isClosed) {
          draft = store.draft(base);
        }
        current = draft;
      }
      if (current != null) {
        current.add(range);
      }
    } catch (IOException e) {
      abandon(e);
    }
  }

  /** Stops recording after an error in the cache's file, which must never fail a guest's read. */
  private void abandon(IOException cause) {
    if (!isClosed) {
      isClosed = true;
      LOG.warn("Not recording the boot of {}: {}", base.getLocation(), cause.toString());
    }
  }

  private synchronized void lockRange(BlockRange range) throws IOException {
    try {
      while (inFlight.stream().anyMatch(range::overlaps)) {
        wait();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping", e);
    }
    inFlight.add(range);
  }

  private synchronized void unlockRange(BlockRange range) {
    inFlight.remove(range);
    notifyAll();
  }

  long bytes() {
    return draft instanceof UnsealedCache current ? current.bytes() : 0;
  }

  /** Whether to stop: the cache is full, reads have gone quiet, or the last disk is detached. */
  synchronized boolean isOver(boolean hasDisks, Duration quiet) {
    if (isClosed || (draft instanceof UnsealedCache current && current.isFull())) {
      return true;
    }
    boolean isQuiet = inFlight.isEmpty() && System.nanoTime() - activeNs >= quiet.toNanos();
    boolean isLeft = !hasDisks && (isQuiet || (ownImage == null && inFlight.isEmpty()));
    return bytes() >= BootSettings.MIN_CACHE_BYTES ? isQuiet || isLeft : isLeft && upstream != null;
  }

  /** Returns null if too little was recorded to be a boot. */
  @Nullable SealedCache seal() throws IOException {
    boolean isWorthKeeping = !isClosed && bytes() >= BootSettings.MIN_CACHE_BYTES;
    return isWorthKeeping && draft instanceof UnsealedCache current ? current.seal() : null;
  }

  boolean isListed() {
    return isBoot;
  }

  BootCache describe() {
    return BootCache.newBuilder()
        .setBase(base)
        .setState(BootCache.State.STATE_RECORDING)
        .setSizeBytes(bytes())
        .setLastUsedMs(System.currentTimeMillis() - (System.nanoTime() - activeNs) / 1_000_000)
        .build();
  }

  @Override
  public void close() throws IOException {
    synchronized (this) {
      isClosed = true;
    }
    synchronized (opening) {
      try (var _ = draft;
          var _ = ownImage) {
        ownImage = null;
      }
    }
  }
}
