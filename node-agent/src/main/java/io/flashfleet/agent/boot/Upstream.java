package io.flashfleet.agent.boot;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.v1.BootBase;
import java.io.IOException;
import java.util.HashSet;
import java.util.Set;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The peer through which guests read a base that this host has no sealed cache of. It is sought at
 * the first read, and again when it fails. A peer that has failed is not asked again.
 */
final class Upstream {
  private static final Logger LOG = LoggerFactory.getLogger(Upstream.class);

  private final BootBase base;
  private final BootPeers peers;
  private final Counters counters;
  private final Consumer<BootPeer> onSealedFound;

  @GuardedBy("this")
  private final Set<String> failed = new HashSet<>();

  @GuardedBy("this")
  private BootPeers.@Nullable Source source;

  @GuardedBy("this")
  private boolean isSought;

  Upstream(BootBase base, BootPeers peers, Counters counters, Consumer<BootPeer> onSealedFound) {
    this.base = base;
    this.peers = peers;
    this.counters = counters;
    this.onSealedFound = onSealedFound;
  }

  /**
   * Asks the peer for a range's missing blocks. If {@code isBoot}, a home with no cache records
   * them. Returns whether the peer has a sealed cache, in which case this host is copying all of
   * it.
   */
  boolean read(BlockRange range, boolean isBoot) {
    BootPeers.Source asked = source();
    if (asked == null || !(isBoot || asked.isSealed())) {
      return false;
    }
    try {
      asked.peer().read(base, range, !asked.isSealed());
      return asked.isSealed();
    } catch (IOException e) {
      giveUp(asked.peer(), e);
      return false;
    }
  }

  private synchronized BootPeers.@Nullable Source source() {
    if (!isSought) {
      isSought = true;
      source = peers.search(base, "", failed).orElse(null);
      if (source != null && source.isSealed()) {
        onSealedFound.accept(source.peer());
      }
    }
    return source;
  }

  synchronized void giveUp(BootPeer peer, IOException cause) {
    if (failed.add(peer.name())) {
      counters.peerFailures.increment();
      LOG.warn(
          "Reading {} without a peer's boot cache: {}", base.getLocation(), cause.getMessage());
      isSought = false;
    }
  }
}
