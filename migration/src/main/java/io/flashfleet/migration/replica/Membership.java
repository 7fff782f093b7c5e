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
  private final String disk;
  private final UUID diskId;
  private final long epoch;
  private final List<Roster.Member> departed = new ArrayList<>();
  private volatile List<Link> links = List.of();
  private volatile @Nullable Roster recorded;
  private volatile @Nullable String lastLoss;
  private volatile boolean isDeposed;
  private boolean isInDoubt;

  Membership(Replication host, DiskSpec spec, UUID diskId, long epoch) throws IOException {
    this.host = host;
    this.diskId = diskId;
    this.epoch = epoch;
    disk = spec.name();
    Roster found = host.readIfSound(spec.image());
    if (found != null && found.diskId().equals(diskId) && found.epoch() == epoch) {
      links = found.members().stream().map(member -> new Link(host, member, epoch)).toList();
      // The image may have been reached by another path, which is not to be followed.
      recorded = new Roster(diskId, epoch, spec, found.members(), found.isImageComplete());
      // A killed process may have left it unsynced.
      isInDoubt = true;
    } else if (found != null) {
      departed.addAll(found.members());
    }
  }

  String disk() {
    return disk;
  }

  List<Link> links() {
    return links;
  }

  /** The replicas on the roster, for reading. The last one stays there for a while once lost. */
  List<Link> listed() {
    return recorded instanceof Roster roster
        ? roster.members().stream().map(member -> new Link(host, member, epoch)).toList()
        : List.of();
  }

  /** The roster as last written. */
  @Nullable Roster recorded() {
    return recorded;
  }

  @Nullable String lastLoss() {
    return lastLoss;
  }

  /** Whether the claim has shown that the disk was taken over. */
  boolean isDeposed() {
    return isDeposed;
  }

  void add(Link link) {
    links = Stream.concat(links.stream(), Stream.of(link)).toList();
    LOG.info("disk {} has a replica on agent {}", disk, link.member.agent());
  }

  void remove(Link link) {
    links = links.stream().filter(other -> !other.equals(link)).toList();
    departed.add(link.member);
  }

  void lose(Link link, String reason) {
    remove(link);
    lastLoss = "the replica on agent %s was lost: %s".formatted(link.member.agent(), reason);
    LOG.warn("disk {} drains and writes through, because {}", disk, lastLoss);
  }

  /** Whether the roster says that the loss of this host would cost no flushed write. */
  boolean isProtected() {
    return recorded instanceof Roster roster && roster.isProtected();
  }

  /** Makes the roster true. No flush may return, and no replica be freed, until this has. */
  void record(DiskSpec spec, boolean isImageComplete) throws IOException {
    List<Roster.Member> members = links.stream().map(link -> link.member).toList();
    Roster wanted = new Roster(diskId, epoch, spec, members, isImageComplete);
    Roster before = recorded;
    if (wanted.equals(before) && !isInDoubt && !isDeposed) {
      return;
    }
    verifyClaim(spec);
    isInDoubt = true;
    host.rosters().write(wanted);
    verifyClaim(spec);
    recorded = wanted;
    isInDoubt = false;
    if (before != null && !before.spec().image().equals(spec.image())) {
      host.rosters().delete(before.spec().image());
    }
  }

  void verifyClaim(DiskSpec spec) throws IOException {
    try {
      Claim.verify(spec.image(), diskId, epoch);
    } catch (StorageException e) {
      isDeposed |= e.kind() == Kind.IN_USE;
      throw e;
    }
  }

  /** Hands out, once, the replicas that have left the roster. */
  List<Roster.Member> takeDeparted() {
    Roster roster = isInDoubt ? null : recorded;
    List<Roster.Member> taken =
        departed.stream().filter(member -> roster != null && !roster.lists(member.id())).toList();
    departed.removeAll(taken);
    return taken;
  }

  /** Deletes the roster. */
  void dissolve(DiskSpec spec) throws IOException {
    isInDoubt = true;
    host.dissolve(spec.image(), diskId, epoch);
    links = List.of();
  }
}
