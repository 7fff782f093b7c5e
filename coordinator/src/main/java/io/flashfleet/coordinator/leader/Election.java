package io.flashfleet.coordinator.leader;

import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.registry.ZooKeeperSession;
import java.io.Closeable;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.recipes.leader.LeaderLatch;
import org.apache.curator.framework.recipes.leader.Participant;
import org.apache.zookeeper.data.Stat;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Takes part in the leader election, and runs the leader's periodic work while it has won. */
public final class Election implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Election.class);
  private static final String CANDIDATES = FleetStore.ROOT + "/election";
  private static final long ROUND_MS = 250;

  private record Term(String electionNode, Leader leader) {}

  private final ZooKeeperSession session;
  private final String address;
  private final Surroundings fleet;
  private final Duration reviewInterval;
  private final ScheduledExecutorService rounds =
      Executors.newSingleThreadScheduledExecutor(
          Thread.ofPlatform().name("leader").daemon().factory());
  private volatile @Nullable LeaderLatch latch;
  private volatile @Nullable Term term;
  private volatile String problem = "";
  private Instant nextReview = Instant.MIN;

  /** Starts connecting. {@code address} is where this coordinator serves. */
  public Election(
      String zooKeeperHosts,
      ZooKeeperAccess access,
      Duration sessionTimeout,
      String address,
      Surroundings fleet,
      Duration reviewInterval)
      throws IOException {
    this.address = address;
    this.fleet = fleet;
    this.reviewInterval = reviewInterval;
    session =
        new ZooKeeperSession(
            zooKeeperHosts, access, FleetStore.ROOT, access.adminAcl(), sessionTimeout);
    rounds.scheduleWithFixedDelay(this::round, 0, ROUND_MS, TimeUnit.MILLISECONDS);
  }

  /** This coordinator's present term, if it leads. */
  public Optional<Leader> leader() {
    return Optional.ofNullable(term)
        .filter(t -> t.electionNode.equals(wonNode()))
        .map(Term::leader);
  }

  /** The address of the leader, if that is another coordinator. */
  public Optional<String> otherLeader() throws IOException {
    LeaderLatch standing = latch;
    return standing == null
        ? Optional.empty()
        : Optional.of(session.call(_ -> standing.getLeader()))
            .filter(Participant::isLeader)
            .map(Participant::getId)
            .filter(id -> !id.equals(address));
  }

  /** The error that ended the leader's last round, or an empty string. */
  public String problem() {
    return problem;
  }

  private @Nullable String wonNode() {
    LeaderLatch standing = latch;
    return standing != null && standing.hasLeadership() ? standing.getLastPathIsLeader() : null;
  }

  private void round() {
    try {
      if (latch == null) {
        stand();
      }
      String node = wonNode();
      if (node != null) {
        lead(node);
      }
      problem = "";
    } catch (IOException e) {
      if (!String.valueOf(e.getMessage()).equals(problem) && !rounds.isShutdown()) {
        LOG.warn("Will try again: {}", e.getMessage());
      }
      problem = String.valueOf(e.getMessage());
      // Leave the election and stand again. The latch does not notice that its node was deleted,
      // and stored decisions in a newer format need another candidate to lead.
      if (!(e instanceof RegistryUnavailableException)) {
        withdraw();
      }
    } catch (RuntimeException e) {
      LOG.error("The leader's round failed", e);
    }
  }

  private void stand() throws IOException {
    session.call(this::removePredecessors);
    var standing = new LeaderLatch(session.client(), CANDIDATES, address);
    try {
      standing.start();
    } catch (Exception e) {
      throw new IOException("cannot stand for election: " + e.getMessage(), e);
    }
    latch = standing;
  }

  /** Deletes election nodes with this address, which a killed process holds until it times out. */
  private boolean removePredecessors(CuratorFramework client) throws Exception {
    client.createContainers(CANDIDATES);
    for (String child : client.getChildren().forPath(CANDIDATES)) {
      String path = CANDIDATES + "/" + child;
      if (address.equals(new String(client.getData().forPath(path), StandardCharsets.UTF_8))) {
        client.delete().quietly().forPath(path);
      }
    }
    return true;
  }

  private void lead(String node) throws IOException {
    Term current = term;
    if (current == null || !current.electionNode.equals(node)) {
      // The term is the election node's creation zxid. The oldest node wins, so terms only rise.
      var stat = new Stat();
      session.call(client -> client.getData().storingStatIn(stat).forPath(node));
      var store = new FleetStore(session, node, fleet.clock());
      current = new Term(node, new Leader(store, address, stat.getCzxid(), fleet));
      term = current;
    }
    if (!fleet.clock().instant().isBefore(nextReview)) {
      nextReview = fleet.clock().instant().plus(reviewInterval);
      current.leader.review();
    }
    current.leader.dispatch();
  }

  private void withdraw() {
    LeaderLatch standing = latch;
    latch = null;
    try {
      if (standing != null) {
        standing.close();
      }
    } catch (IOException e) {
      LOG.debug("The election node goes with the session", e);
    }
  }

  /** Ending the session lets the next candidate lead at once. */
  @Override
  public void close() {
    rounds.shutdownNow();
    withdraw();
    session.close();
  }
}
