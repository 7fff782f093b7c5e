package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.migration.Tenure.Owner;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.Closeable;
import java.io.IOException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One disk name on this host: its durable record, and the gate that is kept in step with it.
 *
 * <p>Whatever changes either holds the control lock, which guest I/O takes only when the gate is
 * not open. A destination calls its source with the lock held, so a source never calls back with
 * its own.
 */
final class LocalDisk {
  private static final Logger LOG = LoggerFactory.getLogger(LocalDisk.class);

  /** Something done under the control lock. */
  interface Change {
    void run() throws IOException;
  }

  /** Something found out under the control lock. */
  interface Query<T> {
    T get() throws IOException;
  }

  final DemandHistory demand;
  final RunningOptions running;
  final DiskImage image;
  final DiskOpener opener;
  final Registration registration;
  private final String name;
  private final HostParts host;
  private final Gate.Keeper keeper;
  private final Supplier<@Nullable CachedDisk> journalDevice;
  private final ReentrantLock control = new ReentrantLock();
  private volatile @Nullable StoredDisk stored;
  private volatile @Nullable IOException unreadable;
  private volatile @Nullable Gate gate;
  private volatile @Nullable Arrival arrival;
  private volatile @Nullable String problem;
  private @Nullable Gate arrivalGate;
  private volatile DiskStats earlierStats = DiskStats.NONE;
  private boolean saveFailed;
  private boolean exported;
  private boolean closed;

  LocalDisk(
      String name,
      HostParts host,
      Gate.Keeper keeper,
      Supplier<@Nullable CachedDisk> journalDevice) {
    this.name = name;
    this.host = host;
    this.keeper = keeper;
    this.journalDevice = journalDevice;
    demand = new DemandHistory(name, host);
    running = new RunningOptions(this, host);
    image = new DiskImage(this, host, keeper::wake);
    opener = new DiskOpener(this, host);
    registration = new Registration(this, host);
  }

  String name() {
    return name;
  }

  void locked(Change change) throws IOException {
    query(
        () -> {
          change.run();
          return true;
        });
  }

  <T> T query(Query<T> query) throws IOException {
    control.lock();
    try {
      if (closed) {
        throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping");
      }
      return query.get();
    } finally {
      control.unlock();
    }
  }

  /** For a guest's request, which must notice if the lock's holder shuts its gate and waits. */
  boolean tryLocked(Change change) throws IOException {
    try {
      if (!control.tryLock(50, TimeUnit.MILLISECONDS)) {
        return false;
      }
    } catch (InterruptedException e) {
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping", e);
    }
    try {
      locked(change);
      return true;
    } finally {
      control.unlock();
    }
  }

  void load() {
    try {
      image.state.load();
      stored = host.state().load(name);
    } catch (IOException e) {
      LOG.error("disk {} is not served: {}", name, e.getMessage());
      unreadable = e;
    }
  }

  /** The record, or null if there is none or it cannot be read. */
  @Nullable StoredDisk peek() {
    return stored;
  }

  /** The record, or null if there is none. */
  @Nullable StoredDisk find() throws StorageException {
    IOException failure = unreadable;
    if (failure != null) {
      throw new StorageException(
          StorageException.kindOf(failure),
          failure.getMessage() + "; restore the file, or detach " + name + " with --discard-dirty");
    }
    return stored;
  }

  StoredDisk stored() throws StorageException {
    StoredDisk found = find();
    if (found == null || found.tenure() instanceof Tenure.Detached) {
      throw notAttached(name);
    }
    return found;
  }

  static StorageException notAttached(String name) {
    return new StorageException(
        Kind.NOT_FOUND, "there is no disk " + name + " here; `disk list` shows those there are");
  }

  @Nullable Tenure tenure() {
    StoredDisk found = stored;
    return found == null ? null : found.tenure();
  }

  /** The record, which must say that this host is the owner. */
  StoredDisk owned() throws StorageException {
    StoredDisk found = stored();
    if (!found.isOwner()) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "disk %s belongs to agent %s; send the command there".formatted(name, ownerOf(found)));
    }
    return found;
  }

  String ownerOf(StoredDisk disk) {
    return switch (disk.tenure()) {
      case Tenure.Awaiting awaiting -> awaiting.move().peer().name();
      case Tenure.Away away -> away.owner().name();
      case Owner _, Tenure.Detached _ -> host.settings().name();
    };
  }

  /** Makes a record durable, and only then believes it. */
  void save(StoredDisk next) throws IOException {
    if (!control.isHeldByCurrentThread() || !Tenure.allows(tenure(), next.tenure())) {
      throw new IllegalStateException(name + " cannot go from " + tenure() + " to " + next);
    }
    saveFailed = true;
    host.state().save(next);
    saveFailed = false;
    StoredDisk before = stored;
    stored = next;
    if (next.isOwner()
        && (before == null
            || !before.id().equals(next.id())
            || !before.spec().equals(next.spec()))) {
      describe();
    }
    running.applyOptions();
  }

  /** Tells ZooKeeper, in the background, what a takeover needs to find the image. */
  void describe() throws IOException {
    host.registry().describe(name, new String(VersionedJson.encode(owned().spec()), UTF_8));
  }

  void erase() throws IOException {
    host.state().delete(name);
    stored = null;
    image.state.delete();
    unreadable = null;
    problem = null;
  }

  @Nullable Gate gate() {
    return gate;
  }

  /** The cached disk behind the gate, which may be frozen or closed at any moment. */
  @Nullable CachedDisk cached() {
    Gate current = gate;
    return current == null ? null : current.disk();
  }

  /** The gate of the present stay, which is made if need be. */
  Gate liveGate() throws IOException {
    Gate current = gate;
    if (current == null || current.isShut()) {
      unexport();
      earlierStats = DiskStats.NONE;
      current = new Gate(stored().sizeBytes(), keeper);
      gate = current;
    }
    return current;
  }

  void export() throws IOException {
    Gate live = liveGate();
    if (!exported) {
      host.exports().export(name, live);
      exported = true;
    }
  }

  /** Takes away a gate that is shut. */
  void unexport() {
    if (exported) {
      host.exports().unexport(name);
      exported = false;
    }
    gate = null;
  }

  /** The latest move to this host, finished or not, since the agent started. */
  @Nullable Arrival arrival() {
    return arrival;
  }

  /** The copying for a move to this host, which is begun if need be. */
  Arrival arrivalOf(Move move) throws IOException {
    Arrival current = arrival;
    Gate live = liveGate();
    // An arrival stops for good when its gate is shut, and from then on counts no loans.
    if (current == null || !current.move().id().equals(move.id()) || live != arrivalGate) {
      current = new Arrival(host, move, live);
      arrival = current;
      arrivalGate = live;
    }
    return current;
  }

  /** Why the disk is not served. */
  @Nullable String problem() {
    return problem;
  }

  /** Makes the owner serve the disk, if it does not already. */
  CachedDisk serve() throws IOException {
    return serve(DiskOpener.Occasion.REQUEST);
  }

  CachedDisk serve(DiskOpener.Occasion occasion) throws IOException {
    if (image.isStale() || registration.isLost()) {
      suspend();
    }
    CachedDisk open = cached();
    try {
      if (open == null) {
        // The file may hold a grant whose saving only seemed to fail.
        if (saveFailed) {
          save(owned());
        }
        open = opener.open(occasion);
        demand.restore(open);
        open.useJournalDevice(journalDevice);
        running.startMirror(open);
        liveGate().open(open);
      }
      export();
      problem = null;
      return open;
    } catch (IOException e) {
      // An image that was handed back is the operator's to change, and ZooKeeper may be starting.
      problem =
          image.isHandedBack() || e instanceof RegistryUnavailableException ? null : e.getMessage();
      throw e;
    }
  }

  /**
   * Closes the disk and its image. Clients stay connected, and their next request opens it again.
   */
  void suspend() {
    if (gate instanceof Gate current && current.hold() instanceof CachedDisk open) {
      close(open);
    }
  }

  /** Closes a disk that the gate has given up, and keeps its counters and demand for the next. */
  void close(CachedDisk open) {
    demand.save(open);
    earlierStats = withEarlierCounters(open.stats());
    closeQuietly(open);
  }

  /** Adds what the disk counted before its image was last closed, during the present stay. */
  DiskStats withEarlierCounters(DiskStats stats) {
    return stats.plusCounters(earlierStats);
  }

  /** Brings the claim beside the image up to date. The image must be open. */
  void updateClaim() throws IOException {
    StoredDisk disk = owned();
    Claim found = Claim.verify(disk.spec().image(), disk.id(), disk.epoch());
    Claim wanted = disk.claim(host.settings().name(), found != null && found.forced());
    if (!wanted.equals(found)) {
      wanted.write(disk.spec().image());
    }
  }

  /** Ends the present stay without a handover. Flash keeps what it has. */
  void shut(Kind kind, String reason) {
    Gate current = gate;
    Arrival arriving = arrival;
    if (arriving != null) {
      arriving.stop();
    }
    if (current != null) {
      CachedDisk open = current.hold();
      current.shut(kind, reason);
      if (open != null) {
        closeQuietly(open);
      }
    }
    image.releaseDeleted();
    unexport();
  }

  /** Shuts the gate, and refuses every later change. */
  void close() {
    closed = true;
    shut(Kind.SHUT_DOWN, "the agent is stopping");
  }

  static void closeQuietly(Closeable resource) {
    try {
      resource.close();
    } catch (IOException e) {
      LOG.warn("could not close a disk cleanly: {}", e.getMessage());
    }
  }
}
