package io.flashfleet.agent.boot;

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
  private final Peers peers;
  private final Counters counters;
  private final Consumer<Peer> onSealedFound;
  private final Set<String> failed = new HashSet<>();
  private Peers.@Nullable Source source;
  private boolean isSought;

  Upstream(BootBase base, Peers peers, Counters counters, Consumer<Peer> onSealedFound) {
    this.base = base;
    this.peers = peers;
    this.counters = counters;
    this.onSealedFound = onSealedFound;
  }

  /**
   * Fills what a peer can of an incomplete span. The home records it if {@code isBoot}. Returns
   * whether the peer's cache is a sealed one, which is being copied whole.
   */
  boolean read(Span span, boolean isBoot) {
    Peers.Source asked = source();
    if (asked == null || !(isBoot || asked.isSealed())) {
      return false;
    }
    try {
      asked.peer().read(base, span, !asked.isSealed());
      return asked.isSealed();
    } catch (IOException e) {
      giveUp(asked.peer(), e);
      return false;
    }
  }

  private synchronized Peers.@Nullable Source source() {
    if (!isSought) {
      isSought = true;
      source = peers.search(base, "", failed).orElse(null);
      if (source != null && source.isSealed()) {
        onSealedFound.accept(source.peer());
      }
    }
    return source;
  }

  synchronized void giveUp(Peer peer, IOException cause) {
    if (failed.add(peer.name())) {
      counters.peerFailures.increment();
      LOG.warn(
          "Reading {} without a peer's boot cache: {}", base.getLocation(), cause.getMessage());
      isSought = false;
    }
  }
}
