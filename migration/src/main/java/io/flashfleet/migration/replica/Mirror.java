package io.flashfleet.migration.replica;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.Internal;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.migration.transfer.IoTask;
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
 * one fails, no flush returns until the disk has drained. The lost replica therefore misses no
 * flushed write, and stays on the roster until the image can take its place.
 */
public final class Mirror {
  private static final Logger LOG = LoggerFactory.getLogger(Mirror.class);
  private static final long HEARTBEAT_NS = Duration.ofSeconds(1).toNanos();

  /** The disk's owner. Guests' flushes call it, so it must not wait for operators' commands. */
  public interface Owner {
    DiskSpec spec() throws IOException;

    /** Whether some dirty data is still on a former owner. */
    boolean isBorrowing();

    boolean isStopping();

    /** Makes the id of a new replica. A simulation seeds it. */
    @Internal
    default UUID newId() {
      return UUID.randomUUID();
    }

    /** Applies the disk's options again, since {@link #allowsWriteBack} may have changed. */
    void applyOptions() throws IOException;
  }

  private final Replication host;
  private final Owner owner;
  private final CachedDisk disk;
  private final Membership members;
  private final Recruiter recruiter;
  private final Mender mender;
  private final Backlog backlog = new Backlog();
  private final ReentrantLock shipping = new ReentrantLock(true);
  private final AtomicLong flushesAsked = new AtomicLong();

  @GuardedBy("shipping")
  private final Shipper shipper;

  @GuardedBy("shipping")
  private long flushesDone;

  @GuardedBy("shipping")
  private long heartbeatNs;

  /** Brings the roster up to date. The image must be locked, and the claim checked. */
  public Mirror(Replication host, Owner owner, CachedDisk disk, UUID diskId, long epoch)
      throws IOException {
    this.host = host;
    this.owner = owner;
    this.disk = disk;
    members = new Membership(host, owner.spec(), diskId, epoch);
    recruiter = new Recruiter(host, owner::newId);
    mender = new Mender(host, disk, members);
    shipper = new Shipper(disk, members, backlog, mender);
    heartbeatNs = host.clock().nowNs();
    updateRoster(owner.spec());
  }

  /** Notes a write once it has ended, even in failure, and before the guest gets the reply. */
  public void noteWrite(long offset, MemorySegment data) {
    backlog.noteWrite(offset, data);
  }

  /** Like {@link #noteWrite}, for a trim or a zeroing. */
  public void noteErase(long offset, long length) {
    backlog.noteErase(offset, length);
  }

  public boolean allowsWriteBack(DiskOptions options) {
    int listed = members.roster().members().size();
    return Math.min(listed, members.replicas().size()) >= options.replicas();
  }

  public Mender mender() {
    return mender;
  }

  public boolean isDeposed() {
    return members.isDeposed();
  }

  /**
   * Returns when every earlier write is on the replicas or in the image. A disk that is not yet
   * protected, such as one that was dirty when it was given replicas, flushes only its own flash.
   */
  public void flush() throws IOException {
    long ticket = flushesAsked.incrementAndGet();
    while (!tryFlush(ticket)) {
      drain();
    }
  }

  /** Concurrent flushes share one round of shipping. Returns false if the disk must drain. */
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

  @GuardedBy("shipping")
  private boolean flushAll() throws IOException {
    if (members.isDissolved()) {
      disk.flush();
      return true;
    }
    DiskSpec spec = owner.spec();
    shipper.prepare();
    // Ship even with nothing due: a replica's refusal is how the owner learns of a takeover.
    shipper.ship(spec, true);
    while (!shipper.isIdle() || !spec.equals(owner.spec())) {
      spec = owner.spec();
      shipper.ship(spec, false);
    }
    boolean isRecorded = record(spec);
    if (members.replicas().isEmpty()) {
      members.verifyClaim(spec);
    }
    return isRecorded;
  }

  /** Drains the disk for a flush. It holds no lock, so that `--replicas 0` can end the wait. */
  private void drain() throws IOException {
    if (owner.isStopping()) {
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping");
    }
    try {
      disk.drain(
          _ -> {
            if (members.isDissolved() || members.isDeposed() || owner.isStopping()) {
              throw new CancellationException();
            }
          });
    } catch (CancellationException e) {
      LOG.debug("disk {}: a flush no longer waits for the drain", members.disk());
    } catch (StorageException e) {
      if (!Mender.isAllDirtyDataBad(disk)) {
        throw e;
      }
      // Bad blocks never drain. If no replica has them either, the roster gives up its protection:
      // otherwise every flush would fail, and the guest would lose the use of the whole disk.
      if (!mender.rescue()) {
        locked(() -> members.record(owner.spec(), false));
      }
    }
  }

  /** Runs a change of the replicas or the roster under the lock, unless they are dissolved. */
  private void locked(IoTask change) throws IOException {
    shipping.lock();
    try {
      if (!members.isDissolved()) {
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
    boolean isAlone = members.replicas().isEmpty();
    // While there is a replica, write-back is on, so the image may fall behind at any moment.
    boolean isImageComplete = isAlone && isClean();
    if (isAlone && !isImageComplete && members.roster().isProtected() && !owner.isBorrowing()) {
      members.verifyClaim(spec);
      return false;
    }
    members.record(spec, isImageComplete);
    return true;
  }

  // isBorrowing() comes first, because blocks collected from a former owner become dirty here.
  private boolean isClean() {
    return !owner.isBorrowing() && disk.stats().dirtyBytes() == 0;
  }

  /** Ships one batch or a heartbeat, and updates the roster. Returns whether more is due. */
  public boolean step() throws IOException {
    shipping.lock();
    try {
      if (members.isDissolved()) {
        return false;
      }
      DiskSpec spec = owner.spec();
      int kept = wanted(spec) == 0 && !isClean() ? spec.options().replicas() : wanted(spec);
      members.replicas().stream().skip(kept).forEach(members::remove);
      shipper.prepare();
      boolean isHeartbeat = host.clock().nowNs() - heartbeatNs >= HEARTBEAT_NS;
      if (isHeartbeat && shipper.isIdle()) {
        shipper.collectCleaned();
      }
      if (isHeartbeat || !shipper.isIdle() || !members.roster().spec().equals(spec)) {
        shipper.ship(spec, false);
      }
      record(spec);
      if (isHeartbeat) {
        heartbeatNs = host.clock().nowNs();
        if (members.replicas().isEmpty()) {
          members.verifyClaim(spec);
        }
      }
      return !shipper.isIdle();
    } finally {
      shipping.unlock();
    }
  }

  private static int wanted(DiskSpec spec) {
    return spec.options().mode().writesBack() ? spec.options().replicas() : 0;
  }

  /**
   * Asks one agent for a replica if one is missing, and holds up no request meanwhile. Returns
   * whether one agreed. {@code access} keeps the disk open while the replica joins.
   */
  public synchronized boolean recruit(DiskAccess access) throws IOException {
    DiskSpec spec = owner.spec();
    if (members.replicas().size() >= wanted(spec) || !recruiter.isDue() || !isClean()) {
      return false;
    }
    ReplicaClient replica = recruiter.recruit(spec, members.roster(), agents());
    if (replica != null) {
      access.use(
          open -> {
            if (open.equals(disk)) {
              admit(replica);
            }
          });
    }
    return replica != null;
  }

  // A write that makes a block dirty after isClean() reaches the backlog later, and is shipped.
  private void admit(ReplicaClient replica) throws IOException {
    locked(
        () -> {
          if (isClean()) {
            members.add(replica);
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
    departed.forEach(member -> host.retire(member, members.roster().epoch()));
  }

  /** Records that the image has everything. The disk must be drained, and take no more requests. */
  public void handOver() throws IOException {
    locked(() -> members.record(owner.spec(), isClean()));
  }

  /** Deletes the roster and frees the replicas. Later flushes go to this host's flash alone. */
  public void dissolve() throws IOException {
    locked(() -> members.dissolve(owner.spec()));
  }

  private List<String> agents() {
    return members.replicas().stream().map(replica -> replica.member.agent()).toList();
  }

  public Protection protection(DiskSpec spec) {
    Roster roster = members.roster();
    List<String> agents = agents();
    if (agents.size() < Math.max(1, wanted(spec)) || !allowsWriteBack(spec.options())) {
      boolean isSafe = (roster.isImageComplete() || !agents.isEmpty()) && isClean();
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
