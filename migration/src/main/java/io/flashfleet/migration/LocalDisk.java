package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.Tenure.Owner;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.Image;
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
  private String lockOverriddenFor = "";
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
    CachedDisk open = cached();
    try {
      if (open == null) {
        open = open();
        demand.restore(open);
        open.useJournalDevice(journalDevice);
        running.startMirror(open);
        liveGate().open(open);
      }
      export();
      problem = null;
      return open;
    } catch (IOException e) {
      problem = e.getMessage();
      throw e;
    }
  }

  /** Passes over a dead host's lock on the image, for this stay and until the agent restarts. */
  void overrideLock(StoredDisk disk) {
    lockOverriddenFor = disk.layer();
  }

  private CachedDisk open() throws IOException {
    // The file may hold a grant whose saving only seemed to fail.
    if (saveFailed) {
      save(owned());
    }
    checkFlash(owned());
    Move move = owned().arrival();
    Arrival arriving = move == null ? null : arrivalOf(move);
    if (arriving == null) {
      // Opening may repair the image.
      Claim.verifyBeforeOpening(owned().spec().image(), owned().id(), owned().epoch());
    }
    Image image =
        lockOverriddenFor.equals(owned().layer())
            ? host.images().openFenced(owned().spec())
            : host.images().open(owned().spec());
    try {
      StoredDisk disk = claim(owned(), image.size(), arriving != null && arriving.hasPreCopy());
      DiskOptions options = RunningOptions.optionsInForce(disk, true);
      return arriving == null
          ? host.cache().attach(disk.layer(), Origin.of(disk).encode(), image, options)
          : arriving.attach(disk, image, options);
    } catch (IOException | RuntimeException e) {
      closeQuietly(image);
      throw e;
    }
  }

  private void checkFlash(StoredDisk disk) throws IOException {
    if (disk.flash().equals(host.cache().id())) {
      return;
    }
    if (disk.mayBeDirty()) {
      throw new StorageException(
          Kind.IO,
          "disk %s may have dirty data on flash %s, but this flash is blank or another; put that flash back, or detach with --discard-dirty"
              .formatted(name, disk.flash()));
    }
    host.forgetLayer(disk.layer());
    save(disk.withFlash(host.cache().id()));
  }

  /** With the image's lock held, checks that nobody took the image while we did not hold it. */
  private StoredDisk claim(StoredDisk disk, long sizeBytes, boolean justHandedOver)
      throws IOException {
    String image = disk.spec().image();
    Claim found = Takeover.reclaim(host.cache(), disk.layer(), Origin.of(disk));
    if (found == null && !disk.mayBeDirty() && !justHandedOver && Claim.isPossible(image)) {
      // Someone attached and detached the image meanwhile.
      host.forgetLayer(disk.layer());
    }
    boolean dirty = disk.mayBeDirty() || disk.spec().options().mode() == WriteMode.WRITE_BACK;
    StoredDisk next = disk.withSpec(disk.spec(), sizeBytes).withMayBeDirty(dirty);
    if (!next.equals(disk)) {
      save(next);
    }
    if (found == null || found.dirty() != dirty) {
      updateClaim();
    }
    return next;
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
