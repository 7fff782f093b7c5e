package io.flashfleet.agent.boot;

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
final class Recording implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Recording.class);

  final BootBase base;

  private final Shelf shelf;
  private final Counters counters;
  private final @Nullable Upstream upstream;
  private final List<Span> inFlight = new ArrayList<>();
  private final Object opening = new Object();
  private volatile @Nullable Draft draft;
  private volatile @Nullable Image ownImage;
  private volatile boolean isBoot;
  private volatile boolean isClosed;
  private volatile long activeNs = System.nanoTime();

  /**
   * @param upstream null if an operator asked for a fresh recording
   * @param isBoot false if flash hides some of the guests' reads, which are then not worth keeping
   */
  Recording(
      BootBase base, Shelf shelf, Counters counters, @Nullable Upstream upstream, boolean isBoot) {
    this.base = base;
    this.shelf = shelf;
    this.counters = counters;
    this.upstream = upstream;
    this.isBoot = isBoot;
  }

  void readForGuest(Span span, Image image) throws IOException {
    read(span, image, upstream);
  }

  /** Never asks a further peer, so that requests cannot go round in a circle. */
  void readForPeer(Span span, Bases bases) throws IOException {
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
    read(span, image, null);
  }

  private void read(Span span, Image image, @Nullable Upstream via) throws IOException {
    takeTurn(span);
    try {
      readDraft(span);
      if (span.isComplete()) {
        return;
      }
      boolean isBeingCopied = via != null && via.read(span, isBoot);
      counters.backendBytes.add(span.readRest(image));
      if (isBoot && !isBeingCopied) {
        keep(span);
      }
    } finally {
      endTurn(span);
    }
  }

  private void readDraft(Span span) {
    Draft current = draft;
    try {
      if (current != null && !isClosed) {
        current.read(span);
      }
    } catch (IOException e) {
      if (StorageException.kindOf(e) == Kind.INVALID) {
        counters.checksumErrors.increment();
      }
      abandon(e);
    }
    counters.localBytes.add(span.heldBytes());
  }

  private void keep(Span span) {
    activeNs = System.nanoTime();
    try {
      Draft current;
      synchronized (this) {
        if (draft == null && !isClosed) {
          draft = shelf.draft(base);
        }
        current = draft;
      }
      if (current != null) {
        current.add(span);
      }
    } catch (IOException e) {
      abandon(e);
    }
  }

  /** Trouble with the cache's own file must never reach a guest. */
  private void abandon(IOException cause) {
    if (!isClosed) {
      isClosed = true;
      LOG.warn("Not recording the boot of {}: {}", base.getLocation(), cause.toString());
    }
  }

  private synchronized void takeTurn(Span span) throws IOException {
    try {
      while (inFlight.stream().anyMatch(span::overlaps)) {
        wait();
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping", e);
    }
    inFlight.add(span);
  }

  private synchronized void endTurn(Span span) {
    inFlight.remove(span);
    notifyAll();
  }

  long bytes() {
    Draft current = draft;
    return current == null ? 0 : current.bytes();
  }

  /** Whether there is nothing more to wait for. A detached disk ends its boot, as quiet does. */
  synchronized boolean isOver(boolean hasDisks, Duration quiet) {
    Draft current = draft;
    if (isClosed || (current != null && current.isFull())) {
      return true;
    }
    boolean isQuiet = inFlight.isEmpty() && System.nanoTime() - activeNs >= quiet.toNanos();
    boolean isLeft = !hasDisks && (isQuiet || (ownImage == null && inFlight.isEmpty()));
    return bytes() >= BootSettings.MIN_CACHE_BYTES ? isQuiet || isLeft : isLeft && upstream != null;
  }

  /** Returns null if it holds too little to be a boot. */
  @Nullable SealedCache seal() throws IOException {
    Draft current = draft;
    return current == null || isClosed || bytes() < BootSettings.MIN_CACHE_BYTES
        ? null
        : current.seal();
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
