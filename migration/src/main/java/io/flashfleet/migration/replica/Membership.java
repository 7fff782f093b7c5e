package io.flashfleet.migration.replica;

import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A disk's replicas, and the roster that is kept in step with them. Changes need the mirror's lock.
 *
 * <p>The owner writes the roster and then reads the claim; a takeover writes the claim and then
 * reads the roster. So even where the image lock fails to keep them apart, one sees the other.
 */
final class Membership {
  private static final Logger LOG = LoggerFactory.getLogger(Membership.class);

  private final Replication host;
  private final List<Roster.Member> departed = new ArrayList<>();
  private volatile List<ReplicaClient> replicas = List.of();
  private volatile MirrorState state;
  private volatile @Nullable String lastLoss;

  Membership(Replication host, DiskSpec spec, UUID diskId, long epoch) throws IOException {
    this.host = host;
    Roster found = host.readIfSound(spec.image());
    // The stored roster's spec is ignored: it may name the image by a path that is not ours.
    Roster roster = new Roster(diskId, epoch, spec, List.of(), false);
    if (found != null && found.diskId().equals(diskId) && found.epoch() == epoch) {
      replicas =
          found.members().stream().map(each -> new ReplicaClient(host, each, epoch)).toList();
      roster = new Roster(diskId, epoch, spec, found.members(), found.isImageComplete());
    } else if (found != null) {
      departed.addAll(found.members());
    }
    // Even a roster that was found is in doubt, since a killed process may have left it unsynced.
    state = new MirrorState.InDoubt(roster);
  }

  String disk() {
    return roster().spec().name();
  }

  List<ReplicaClient> replicas() {
    return replicas;
  }

  /** The roster as last written. If the last replica is lost, it stays listed until a drain. */
  Roster roster() {
    return state.roster();
  }

  @Nullable String lastLoss() {
    return lastLoss;
  }

  /** Whether the claim has shown that the disk was taken over. */
  boolean isDeposed() {
    return state instanceof MirrorState.Deposed;
  }

  boolean isDissolved() {
    return state.storage() instanceof MirrorState.Dissolved;
  }

  void add(ReplicaClient replica) {
    replicas = Stream.concat(replicas.stream(), Stream.of(replica)).toList();
    LOG.info("disk {} has a replica on agent {}", disk(), replica.member.agent());
  }

  void remove(ReplicaClient replica) {
    replicas = replicas.stream().filter(other -> !other.equals(replica)).toList();
    departed.add(replica.member);
  }

  void lose(ReplicaClient replica, String reason) {
    remove(replica);
    lastLoss = "the replica on agent %s was lost: %s".formatted(replica.member.agent(), reason);
    LOG.warn("disk {} drains and writes through, because {}", disk(), lastLoss);
  }

  /** Writes the roster if it is out of date. No flush may return before this has succeeded. */
  void record(DiskSpec spec, boolean isImageComplete) throws IOException {
    List<Roster.Member> members = replicas.stream().map(replica -> replica.member).toList();
    Roster before = roster();
    Roster wanted = new Roster(before.diskId(), before.epoch(), spec, members, isImageComplete);
    if (state.equals(new MirrorState.Durable(wanted))) {
      return;
    }
    verifyClaim(spec);
    state = state.beginChange();
    host.rosters().write(wanted);
    verifyClaim(spec);
    state = state.finishWrite(wanted);
    if (!before.spec().image().equals(spec.image())) {
      host.rosters().delete(before.spec().image());
    }
  }

  void verifyClaim(DiskSpec spec) throws IOException {
    try {
      Claim.verify(spec.image(), roster().diskId(), roster().epoch());
    } catch (StorageException e) {
      state = e.kind() == Kind.IN_USE ? state.seeTakeover() : state;
      throw e;
    }
  }

  /** Returns, once each, the replicas that are durably off the roster and so may be freed. */
  List<Roster.Member> takeDeparted() {
    boolean isDurable = state.storage() instanceof MirrorState.Durable;
    List<Roster.Member> taken =
        departed.stream().filter(member -> isDurable && !roster().lists(member.id())).toList();
    departed.removeAll(taken);
    return taken;
  }

  /** Deletes the roster, and frees the replicas on it. */
  void dissolve(DiskSpec spec) throws IOException {
    state = state.beginChange();
    host.dissolve(spec.image(), roster().diskId(), roster().epoch());
    replicas = List.of();
    state = state.finishDelete();
  }
}
