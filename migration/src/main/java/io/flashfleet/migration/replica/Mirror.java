package io.flashfleet.migration.replica;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CancellationException;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.ReentrantLock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Keeps a disk's flushed writes in a second place: on its replicas, or else in its image.
 *
 * <p>A replica joins only while nothing is dirty, and leaves at its first failure. When the last
 * one fails, no flush returns until the disk has drained. So it does not fall behind, and stays on
 * the roster until the image can take its place.
 */
public final class Mirror {
  private static final Logger LOG = LoggerFactory.getLogger(Mirror.class);
  private static final long HEARTBEAT_NS = Duration.ofSeconds(1).toNanos();

  /** The disk's owner. Guests' flushes call it, so it must not wait for the control lock. */
  public interface Owner {
    DiskSpec spec() throws IOException;

    /** Whether some dirty data is still on a former owner. */
    boolean isBorrowing();

    boolean isStopping();

    /** Hears that {@link #allowsWriteBack} may have changed. */
    void applyOptions() throws IOException;
  }

  private final Replication host;
  private final Owner owner;
  private final CachedDisk disk;
  private final long epoch;
  private final Membership members;
  private final Recruiter recruiter;
  private final Mender mender;
  private final Shipper shipper;
  private final Backlog backlog = new Backlog();
  private final ReentrantLock shipping = new ReentrantLock(true);
  private final AtomicLong flushesAsked = new AtomicLong();
  private long flushesDone;
  private long heartbeatNs;
  private volatile boolean isDissolved;

  /** Makes the roster true for this owner. The image must be locked, and the claim checked. */
  public Mirror(Replication host, Owner owner, CachedDisk disk, UUID diskId, long epoch)
      throws IOException {
    this.host = host;
    this.owner = owner;
    this.disk = disk;
    this.epoch = epoch;
    members = new Membership(host, owner.spec(), diskId, epoch);
    recruiter = new Recruiter(host, diskId, epoch);
    mender = new Mender(disk, members);
    shipper = new Shipper(disk, members, backlog, mender);
    heartbeatNs = host.clock().nowNs();
    updateRoster(owner.spec());
  }

  /** Call it after the write, whether or not that succeeded, and before the guest hears of it. */
  public void noteWrite(long offset, MemorySegment data) {
    backlog.noteWrite(offset, data);
  }

  /** Like {@link #noteWrite}, for a trim or a zeroing. */
  public void noteErase(long offset, long length) {
    backlog.noteErase(offset, length);
  }

  public boolean allowsWriteBack(DiskOptions options) {
    Roster roster = members.recorded();
    return roster != null
        && Math.min(roster.members().size(), members.links().size()) >= options.replicas();
  }

  public Mender mender() {
    return mender;
  }

  public boolean isDeposed() {
    return members.isDeposed();
  }

  /** Returns when every earlier write would outlive this host, if earlier flushes' would. */
  public void flush() throws IOException {
    long ticket = flushesAsked.incrementAndGet();
    while (!tryFlush(ticket)) {
      drain();
    }
  }

  /** Those who wait together share one round. Returns false if the disk must drain first. */
  private boolean tryFlush(long ticket) throws IOException {
    shipping.lock();
    try {
      long covered = flushesAsked.get();
      if (flushesDone < ticket && flushAll()) {
        flushesDone = covered;
      }
      return flushesDone >= ticket;
    } finally {
      shipping.unlock();
    }
  }

  private boolean flushAll() throws IOException {
    if (isDissolved) {
      disk.flush();
      return true;
    }
    DiskSpec spec = owner.spec();
    shipper.prepare();
    // Even with nothing to send, since this is how the owner learns of a takeover.
    shipper.ship(spec, true);
    while (!backlog.due.isEmpty() || !spec.equals(owner.spec())) {
      spec = owner.spec();
      shipper.ship(spec, false);
    }
    boolean isRecorded = record(spec);
    if (members.links().isEmpty()) {
      members.verifyClaim(spec);
    }
    return isRecorded;
  }

  /** Holds no lock, so that `--replicas 0` can end the wait. */
  private void drain() throws IOException {
    if (owner.isStopping()) {
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping");
    }
    try {
      disk.drain(
          _ -> {
            if (isDissolved || members.isDeposed() || owner.isStopping()) {
              throw new CancellationException();
            }
          });
    } catch (CancellationException e) {
      LOG.debug("disk {}: a flush no longer waits for the drain", members.disk());
    } catch (StorageException e) {
      if (!Mender.isAllDirtyDataBad(disk)) {
        throw e;
      }
      // Lost blocks never drain, and failing every flush for them would cost the guest all the
      // rest.
      if (!mender.rescue()) {
        locked(() -> members.record(owner.spec(), false));
      }
    }
  }

  private interface Change {
    void run() throws IOException;
  }

  /** Changes the replicas or the roster, unless they have been given up. */
  private void locked(Change change) throws IOException {
    shipping.lock();
    try {
      if (!isDissolved) {
        change.run();
      }
    } finally {
      shipping.unlock();
    }
  }

  private boolean record(DiskSpec spec) throws IOException {
    boolean isRecorded = updateRoster(spec);
    owner.applyOptions();
    return isRecorded;
  }

  /** Returns false, and leaves the roster as it is, if the disk would lose its protection. */
  private boolean updateRoster(DiskSpec spec) throws IOException {
    boolean isAlone = members.links().isEmpty();
    // With a replica, the next write may be dirty.
    boolean isImageComplete = isAlone && isClean();
    if (isAlone && !isImageComplete && members.isProtected() && !owner.isBorrowing()) {
      members.verifyClaim(spec);
      return false;
    }
    members.record(spec, isImageComplete);
    return true;
  }

  // In this order, because a loan that comes home becomes dirty here.
  private boolean isClean() {
    return !owner.isBorrowing() && disk.stats().dirtyBytes() == 0;
  }

  /** Streams, trims, or notices a loss. Returns whether there is more to do at once. */
  public boolean step() throws IOException {
    shipping.lock();
    try {
      if (isDissolved) {
        return false;
      }
      DiskSpec spec = owner.spec();
      int kept = wanted(spec) == 0 && !isClean() ? spec.options().replicas() : wanted(spec);
      members.links().stream().skip(kept).forEach(members::remove);
      shipper.prepare();
      boolean isHeartbeat = host.clock().nowNs() - heartbeatNs >= HEARTBEAT_NS;
      if (isHeartbeat && backlog.due.isEmpty()) {
        backlog.collectCleaned(disk);
      }
      Roster roster = members.recorded();
      if (isHeartbeat || !backlog.due.isEmpty() || roster == null || !roster.spec().equals(spec)) {
        shipper.ship(spec, false);
      }
      record(spec);
      if (isHeartbeat) {
        heartbeatNs = host.clock().nowNs();
        if (members.links().isEmpty()) {
          members.verifyClaim(spec);
        }
      }
      return !backlog.due.isEmpty();
    } finally {
      shipping.unlock();
    }
  }

  private static int wanted(DiskSpec spec) {
    return spec.options().mode() == WriteMode.WRITE_BACK ? spec.options().replicas() : 0;
  }

  /**
   * Asks one agent for a replica if one is missing, and holds up no request meanwhile. Returns
   * whether one agreed. {@code access} keeps the disk open while the replica joins.
   */
  public synchronized boolean recruit(DiskAccess access) throws IOException {
    DiskSpec spec = owner.spec();
    if (members.links().size() >= wanted(spec) || !recruiter.isDue() || !isClean()) {
      return false;
    }
    Link link = recruiter.recruit(spec, agents());
    if (link != null) {
      access.use(
          open -> {
            if (open.equals(disk)) {
              admit(link);
            }
          });
    }
    return link != null;
  }

  // A write that makes a block dirty after this check is noted after it too, and so is shipped.
  private void admit(Link link) throws IOException {
    locked(
        () -> {
          if (isClean()) {
            members.add(link);
            record(owner.spec());
          }
        });
  }

  /** Frees the replicas that have left the roster, and holds up no request meanwhile. */
  public void retireDeparted() {
    List<Roster.Member> departed;
    shipping.lock();
    try {
      departed = members.takeDeparted();
    } finally {
      shipping.unlock();
    }
    departed.forEach(member -> host.retire(member, epoch));
  }

  /** Records that the image has everything. The disk must be drained, and take no more requests. */
  public void handOver() throws IOException {
    locked(() -> members.record(owner.spec(), isClean()));
  }

  /** Gives up the replicas for good, while the disk goes on. */
  public void dissolve() throws IOException {
    locked(
        () -> {
          members.dissolve(owner.spec());
          isDissolved = true;
        });
  }

  private List<String> agents() {
    return members.links().stream().map(link -> link.member.agent()).toList();
  }

  public Protection protection(DiskSpec spec) {
    Roster roster = members.recorded();
    List<String> agents = agents();
    if (roster == null
        || agents.size() < Math.max(1, wanted(spec))
        || !allowsWriteBack(spec.options())) {
      boolean isSafe =
          roster != null && (roster.isImageComplete() || !agents.isEmpty()) && isClean();
      String cause = recruiter.problem() == null ? members.lastLoss() : recruiter.problem();
      String problem =
          "it has %d of %d replicas, so it %s%s"
              .formatted(
                  agents.size(),
                  wanted(spec),
                  isSafe ? "writes through" : "drains and writes through",
                  cause == null ? "" : ": " + cause);
      return new Protection(
          isSafe ? Protection.State.IMAGE : Protection.State.DRAINING,
          agents,
          wanted(spec) == 0 ? null : problem);
    }
    return new Protection(Protection.State.REPLICATED, agents, null);
  }
}
