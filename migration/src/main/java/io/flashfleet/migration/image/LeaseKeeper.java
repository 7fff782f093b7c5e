package io.flashfleet.migration.image;

import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.ImageVersion;
import java.io.IOException;
import java.time.Duration;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Keeps a {@link WriteLease} ahead of the agent's writes. The caller makes one call at a time. */
final class LeaseKeeper {
  private static final Logger LOG = LoggerFactory.getLogger(LeaseKeeper.class);
  private static final long TERM_NS = Duration.ofSeconds(2).toNanos();

  /** Allows for coarse timestamps, and for a write that starts as the term ends. */
  private static final long SLACK_NS = Duration.ofSeconds(1).toNanos();

  private static final long NARROWING_INTERVAL_NS = Duration.ofSeconds(5).toNanos();

  private final ImageState state;
  private final Clock clock;
  private boolean isHeld;

  private long takenNs;
  private long renewedNs;
  private long narrowedNs;
  private long modifiedBeforeNs;
  private @Nullable WriteLease bounds;

  /** What to add to our clock to get the storage's, or somewhat more. */
  private long offsetNs;

  LeaseKeeper(ImageState state, Clock clock) {
    this.state = state;
    this.clock = clock;
  }

  boolean isHeld() {
    return isHeld;
  }

  /** Takes the lease. It has no end until a write has shown the storage's clock. */
  void take(ImageVersion before) {
    isHeld = true;
    bounds = null;
    takenNs = clock.nowNs();
    narrowedNs = takenNs;
    modifiedBeforeNs = before.modifiedNs();
    store(WriteLease.UNBOUNDED, true);
  }

  /** Whether a write that starts now might outlast the lease. */
  boolean hasRunOut() {
    return bounds != null && clock.nowNs() - renewedNs >= TERM_NS;
  }

  /** Whether to renew the lease in the background, so that no write has to wait for that. */
  boolean isRenewalDue() {
    return needsBounds() || (bounds != null && clock.nowNs() - renewedNs >= TERM_NS / 2);
  }

  /** Whether the lease has no end yet, on storage that has a clock. */
  boolean needsBounds() {
    return isHeld && modifiedBeforeNs != 0 && bounds == null;
  }

  /** Takes the image's present version, or null if that cannot be had. */
  void renew(@Nullable ImageVersion present) {
    long nowNs = clock.nowNs();
    WriteLease held = bounds;
    long fromNs;
    if (held != null) {
      fromNs = held.fromNs();
      // The storage's clock may have been set forward.
      offsetNs = present == null ? offsetNs : Math.max(offsetNs, present.modifiedNs() - nowNs);
    } else if (present != null && present.modifiedNs() != modifiedBeforeNs) {
      fromNs = present.modifiedNs() - SLACK_NS;
      offsetNs = present.modifiedNs() - takenNs;
    } else {
      return;
    }
    renewedNs = nowNs;
    WriteLease next = new WriteLease(fromNs, nowNs + offsetNs + TERM_NS + SLACK_NS);
    bounds = next;
    // If a power cut loses the first bounds, the lease that is left still covers the writes.
    store(next, held != null);
  }

  boolean isNarrowingDue() {
    return bounds != null && clock.nowNs() - narrowedNs >= NARROWING_INTERVAL_NS;
  }

  /** Moves the start up to a version that is durable. The next renewal stores that. */
  void startAt(ImageVersion durable) {
    narrowedNs = clock.nowNs();
    if (bounds instanceof WriteLease held && held.covers(durable)) {
      bounds = new WriteLease(durable.modifiedNs() - SLACK_NS, held.untilNs());
    }
  }

  /**
   * The times that the agent's writes may have given the image, if the last one ended at {@code
   * endedNs}. While that is recent, any time passes, in case the storage's clock has been set.
   */
  WriteLease endingWith(long endedNs) {
    return bounds instanceof WriteLease held && clock.nowNs() - endedNs > TERM_NS + SLACK_NS
        ? new WriteLease(held.fromNs(), endedNs + offsetNs + SLACK_NS)
        : WriteLease.UNBOUNDED;
  }

  /** Records that somebody else has written among the agent's writes. */
  void revoke() {
    isHeld = false;
    bounds = null;
    store(WriteLease.REVOKED, true);
  }

  /** Ends the lease, this one or one left by a crash. The image's version must be on record. */
  void giveUp() {
    isHeld = false;
    bounds = null;
    if (!state.lease().equals(WriteLease.NONE)) {
      store(WriteLease.NONE, true);
    }
  }

  /** With no lease, a crash stops the disk for an operator. That is better than failing a write. */
  private void store(WriteLease lease, boolean mustSync) {

    for (int attempt = 0; attempt < 2; attempt++) {
      try {
        state.setLease(lease, mustSync);
        return;
      } catch (IOException e) {
        LOG.warn("could not record a write lease: {}", e.getMessage());
      }
    }
  }
}
