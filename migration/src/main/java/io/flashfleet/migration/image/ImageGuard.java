package io.flashfleet.migration.image;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.ImageVersion;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.CopyOnWriteArrayList;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Watches an open image, and refuses to write it once its name leads elsewhere or somebody else has
 * written one of its layers.
 *
 * <p>The agent's own writes move the top layer's version too. So the guard compares versions only
 * while it has seen the version that its last write left, and takes a {@link WriteLease} before the
 * next one. When the image has been quiet for a second, it records the version and ends the lease.
 * A foreign write that falls among the agent's own shows only if it hits one of the {@link
 * WriteSamples}.
 */
public final class ImageGuard {
  private static final Logger LOG = LoggerFactory.getLogger(ImageGuard.class);
  private static final long QUIET_NS = Duration.ofSeconds(1).toNanos();
  private static final long CHECK_INTERVAL_NS = Duration.ofSeconds(2).toNanos();

  /** For so long after a look at the image, a running guest's writes do not wait for another. */
  private static final long RECENT_NS = Duration.ofMillis(100).toNanos();

  /** The disk whose image it is. */
  public interface Disk {
    boolean mayBeDirty();

    boolean hasClients();

    /** Is called when the image has to be closed. It must not wait. */
    void noteStale();
  }

  private final ImageProbe probe;
  private final ImageState state;
  private final UUID id;
  private final KnownImage blank;
  private final Clock clock;
  private final Disk disk;

  @GuardedBy("this")
  private final LeaseKeeper lease;

  private final WriteSamples samples = new WriteSamples();
  private final List<Fingerprint> layers = new CopyOnWriteArrayList<>();
  private volatile @Nullable Image container;
  private volatile @Nullable ImageChange change;
  private volatile @Nullable String whereabouts;
  private volatile boolean needsReopening;
  private volatile boolean isLeaving;
  private volatile boolean isClosed;
  private volatile long checkedNs;

  @GuardedBy("this")
  private boolean isStarted;

  @GuardedBy("this")
  private boolean isVersionSeen = true;

  @GuardedBy("this")
  private long seenNs;

  @GuardedBy("this")
  private long changesBegun;

  @GuardedBy("this")
  private int changesInFlight;

  @GuardedBy("this")
  private long changedNs;

  /** {@code blank} gives the epoch and the name under which the layers are to be recorded. */
  public ImageGuard(
      ImageProbe probe, ImageState state, UUID id, KnownImage blank, Clock clock, Disk disk) {
    this.probe = probe;
    this.state = state;
    this.id = id;
    this.blank = blank;
    this.clock = clock;
    this.disk = disk;
    lease = new LeaseKeeper(state, clock);
    checkedNs = clock.nowNs();
  }

  /** The filter to open the image with. It checks each layer under that layer's lock. */
  public Images.ContainerFilter filter(ChainComparison comparison) {
    return (opened, named) -> {
      Fingerprint found = named.hasVersion() ? named : named.withSize(opened.size());
      comparison.check(layers.size(), found);
      layers.add(found);
      if (layers.size() > 1) {
        return opened;
      }
      container = opened;
      return new GuardedImage(opened, this);
    };
  }

  /** From the top down. */
  public List<Fingerprint> layers() {
    return List.copyOf(layers);
  }

  /** Records the layers of an image that has been opened and accepted. A handover defers that. */
  public synchronized void start(boolean isHandover) throws IOException {
    if (isHandover) {
      state.updateLater(id, this::withLayers);
    } else if (!blank.withLayers(layers).equals(state.of(id).known())) {
      for (Fingerprint layer : layers) {
        probe.syncVersion(layer.name());
      }
      // Syncing a block device writes what its last user left in the page cache.
      look();
      refuseIfChanged();
    }
    if (!isHandover) {
      state.update(id, this::withLayers);
    }
    if (!lease.isHeld()) {
      lease.giveUp();
    }
    isStarted = true;
  }

  private ImageRecord withLayers(ImageRecord record) {
    return record.withKnown(blank.withLayers(layers)).withUse(record.use().withHandedBack(false));
  }

  /** Whether the image has changed, or its handle is of no more use, so that it must be closed. */
  public boolean isStale() {
    return !isClosed && (change != null || needsReopening);
  }

  /** Where the top layer was when its name was found to lead elsewhere, if it was. */
  public @Nullable String whereabouts() {
    return whereabouts;
  }

  /** Admits a change to a range, and may return a sample of its data. */
  synchronized WriteSamples.@Nullable Sample beginChange(
      long offset, long length, @Nullable MemorySegment data) throws IOException {
    refuseIfChanged();
    if (top().hasVersion()) {
      boolean isRecent = lease.isHeld() && clock.nowNs() - seenNs < RECENT_NS && disk.hasClients();
      WriteLease ours = isVersionSeen ? WriteLease.NONE : ownWrites();
      if (!ours.equals(WriteLease.UNBOUNDED) && !isRecent) {
        checkBeforeWriting(ours);
      }
      if (!lease.isHeld()) {
        takeLease();
      }
      if (lease.hasRunOut()) {
        renewLease();
      }
    }
    isVersionSeen = false;
    changesBegun++;
    samples.forget(offset, length);
    return changesInFlight++ == 0 && data != null && top().hasVersion()
        ? samples.take(offset, data)
        : null;
  }

  /** Storing the lease takes long enough for a whole restore, so the image is checked again. */
  private synchronized void takeLease() throws IOException {
    lease.take(top().version());
    try {
      checkBeforeWriting(WriteLease.NONE);
    } catch (IOException e) {
      lease.giveUp();
      throw e;
    }
  }

  /** What the agent's writes may have done to the version, while it has yet to see the result. */
  private synchronized WriteLease ownWrites() {
    return changesInFlight > 0 ? WriteLease.UNBOUNDED : lease.endingWith(changedNs);
  }

  private void checkBeforeWriting(WriteLease ours) throws IOException {
    try {
      note(findChange(ours));
    } catch (IOException e) {
      // A guest that writes through has no older data with which to overwrite somebody's newer.
      if (disk.mayBeDirty()) {
        throw e;
      }
    }
    refuseIfChanged();
  }

  synchronized void endChange() {
    changesInFlight--;
    changedNs = clock.nowNs();
    if (lease.needsBounds()) {
      renewLease();
    }
  }

  /** After a failed flush, a sample may be missing through nobody's fault. */
  void noteLostWrites() {
    samples.clear();
  }

  /**
   * Dirty blocks count as clean after a flush, so they must have gone to an image that is still
   * there.
   */
  void afterFlush() throws IOException {
    boolean hasWritten;
    synchronized (this) {
      hasWritten = !isVersionSeen;
    }
    if (hasWritten && (disk.mayBeDirty() || !disk.hasClients())) {
      look();
    }
    if (hasWritten) {
      refuseIfChanged();
    }
  }

  /** Checks the top layer's identity, and takes its version as ours if no write is under way. */
  private void look() throws IOException {
    long begun;
    synchronized (this) {
      begun = changesInFlight == 0 ? changesBegun : -1;
    }
    Fingerprint known = top();
    if (!top().hasVersion()) {
      return;
    }
    Fingerprint found;
    try {
      found = probe.examine(known.name());
    } catch (StorageException e) {
      if (e.kind() != Kind.NOT_FOUND) {
        throw e;
      }
      note(new ImageChange(known.name(), ImageChange.Cause.GONE));
      return;
    }
    note(ImageChange.between(known, found, ownWrites()));
    if (!disk.hasClients()) {
      checkSamples();
    }
    if (change == null) {
      noteOwnVersion(found, begun);
    }
  }

  private void checkSamples() throws IOException {
    if (change == null
        && !isClosed
        && container instanceof Image open
        && samples.isAnyMissing(open)) {
      synchronized (this) {
        lease.revoke();
        note(new ImageChange(top().name(), ImageChange.Cause.MIXED));
      }
    }
  }

  private synchronized void noteOwnVersion(Fingerprint top, long changesBefore) {
    if (changesBefore == changesBegun && changesInFlight == 0) {
      layers.set(0, top);
      isVersionSeen = true;
      seenNs = clock.nowNs();
    }
  }

  /** Looks for a change, and for a lost lock. Storage that does not answer shows neither. */
  public void check() {
    checkedNs = clock.nowNs();
    long begun;
    synchronized (this) {
      begun = isVersionSeen ? changesBegun : -1;
    }
    try {
      ImageChange found = isClosed ? null : findChange(WriteLease.UNBOUNDED);
      if (found == null && begun >= 0 && !isClosed && top().hasVersion()) {
        ImageChange written = ImageChange.since(top(), probe, WriteLease.NONE);
        synchronized (this) {
          found = begun == changesBegun ? written : null;
        }
      }
      note(found);
      checkSamples();
    } catch (IOException e) {
      LOG.debug("could not check {}: {}", blank.image(), e.getMessage());
    }
    checkHandle();
  }

  /** Asks the open image whether it has lost its lock or its connection for good. */
  public void checkHandle() {
    if (container instanceof Image open && !isClosed && !needsReopening && open.needsReopening()) {
      LOG.warn("{} has lost its lock or its connection, so it is opened again", blank.image());
      needsReopening = true;
      disk.noteStale();
    }
  }

  private @Nullable ImageChange findChange(WriteLease ofTop) throws IOException {
    WriteLease ours = ofTop;
    for (Fingerprint layer : layers) {
      if (layer.hasVersion()
          && ImageChange.since(layer, probe, ours) instanceof ImageChange found) {
        return found;
      }
      ours = WriteLease.NONE;
    }
    return null;
  }

  private void note(@Nullable ImageChange found) {
    if (found == null || change != null || isClosed) {
      return;
    }
    if (container instanceof Image open && !open.presentLocation().equals(open.location())) {
      whereabouts = open.presentLocation();
    }
    change = found;
    LOG.warn("{}", found.describe());
    disk.noteStale();
  }

  private void refuseIfChanged() throws ImageChangedException {
    if (change instanceof ImageChange found) {
      throw new ImageChangedException(found.describe());
    }
  }

  /** Does the background work: call it several times a second. */
  public void step() throws IOException {
    if (isClosed) {
      return;
    }
    state.update(id, record -> record);
    if (clock.nowNs() - checkedNs >= CHECK_INTERVAL_NS) {
      check();
    }
    boolean isWriting;
    synchronized (this) {
      isWriting = changesInFlight > 0 || clock.nowNs() - changedNs < QUIET_NS;
      if (isWriting && lease.isRenewalDue()) {
        renewLease();
      }
    }
    if (isWriting) {
      narrowLease();
    } else {
      recordVersion();
    }
  }

  /** Makes the version durable during a long burst, so that an older one cannot pass for ours. */
  private void narrowLease() throws IOException {
    synchronized (this) {
      if (!lease.isNarrowingDue()) {
        return;
      }
    }
    if (presentVersion() instanceof ImageVersion present) {
      probe.syncVersion(top().name());
      synchronized (this) {
        lease.startAt(present);
      }
    }
  }

  private synchronized void renewLease() {
    lease.renew(presentVersion());
  }

  /** The top layer's version, or null if its name does not lead to it just now. */
  private @Nullable ImageVersion presentVersion() {
    try {
      Fingerprint found = probe.examine(top().name());
      return found.identity().isSame(top().identity()) ? found.version() : null;
    } catch (IOException e) {
      LOG.debug("could not examine {}: {}", blank.image(), e.getMessage());
      return null;
    }
  }

  /** Records the version that the agent's writes have left, unless more are under way. */
  public void recordVersion() throws IOException {
    long begun;
    boolean isSeen;
    synchronized (this) {
      if (!isStarted || !lease.isHeld() || isClosed) {
        return;
      }
      begun = changesBegun;
      isSeen = isVersionSeen;
    }
    if (!isSeen) {
      look();
    }
    checkSamples();
    if (change == null) {
      probe.syncVersion(top().name());
    } else if (!isSeen && whereabouts instanceof String renamed && !isDeleted()) {
      Fingerprint known = top();
      Fingerprint found = probe.examine(renamed);
      probe.syncVersion(renamed);
      if (found.identity().isSame(known.identity())) {
        noteOwnVersion(known.withVersion(found.version()), begun);
      }
    }
    synchronized (this) {
      if (isVersionSeen && begun == changesBegun && !isClosed && lease.isHeld()) {
        state.update(id, record -> record.withKnown(blank.withLayers(layers)));
        lease.giveUp();
        samples.clear();
      }
    }
  }

  /** Keeps closing from writing to the state directory, since a handover is waiting for it. */
  public void beginHandover() {
    isLeaving = true;
  }

  /** What the next owner needs, to tell whether the image has changed since this host wrote it. */
  public synchronized ImageReport report() {
    return new ImageReport(
        state.of(id).withKnown(blank.withLayers(layers)),
        isVersionSeen ? WriteLease.NONE : state.lease());
  }

  /** Keeps a deleted image open until {@link #releaseDeleted}, so that it can still be copied. */
  void close() throws IOException {
    try {
      if (!isLeaving) {
        recordVersion();
      } else if (!hasSeenVersion()) {
        look();
      }
    } catch (IOException e) {
      LOG.debug("the write lease of {} stays: {}", blank.image(), e.getMessage());
    }
    synchronized (this) {
      isClosed = true;
    }
    if (!isDeleted()) {
      closeContainer();
    }
  }

  private synchronized boolean hasSeenVersion() {
    return isVersionSeen;
  }

  /** Whether the top layer has no name left, and lasts only while it is open. */
  public boolean isDeleted() {
    return whereabouts instanceof String path && path.startsWith("/proc/");
  }

  public void releaseDeleted() throws IOException {
    if (isClosed) {
      whereabouts = null;
      closeContainer();
    }
  }

  private void closeContainer() throws IOException {
    Image open = container;
    container = null;
    if (open != null) {
      open.close();
    }
  }

  private Fingerprint top() {
    return layers.getFirst();
  }
}
