package io.flashfleet.migration.ownership;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Preconditions;
import io.flashfleet.migration.ownership.OwnershipState.Owner;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.Objects;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One disk's {@link StoredDisk}, in memory and in the state directory, and the control lock.
 *
 * <p>Whatever changes the record, or opens or closes the disk, holds the control lock. Guest I/O
 * takes it only when the disk is not open. A destination calls its source with its own lock held,
 * so a source must never call the destination while it holds its lock.
 */
public final class DiskOwnership {
  private static final Logger LOG = LoggerFactory.getLogger(DiskOwnership.class);

  /** Something done under the control lock. */
  public interface Change {
    void run() throws IOException;
  }

  /** Something found out under the control lock. */
  public interface Query<T> {
    T get() throws IOException;
  }

  private final String name;
  private final StateDirectory directory;
  private final Fleet fleet;
  private final Change afterSave;
  private final ReentrantLock control = new ReentrantLock();
  private volatile @Nullable StoredDisk stored;
  private volatile @Nullable IOException unreadable;
  private volatile boolean isInDoubt;

  private volatile boolean closed;

  public DiskOwnership(String name, StateDirectory directory, Fleet fleet, Change afterSave) {
    this.name = name;
    this.directory = directory;
    this.fleet = fleet;
    this.afterSave = afterSave;
  }

  /** Runs {@code first}, then reads the record. If either fails, the disk is not served. */
  public void load(Change first) {
    try {
      first.run();
      stored = directory.load(name);
    } catch (IOException e) {
      LOG.error("disk {} is not served: {}", name, e.getMessage());
      unreadable = e;
    }
  }

  public String name() {
    return name;
  }

  public void locked(Change change) throws IOException {
    query(
        () -> {
          change.run();
          return true;
        });
  }

  public <T> T query(Query<T> query) throws IOException {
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

  /**
   * Returns false if the lock is not free soon. A guest's request uses this, since the lock's
   * holder may be waiting for that request to end.
   */
  public boolean tryLocked(Change change) throws IOException {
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

  /** The record, or null if there is none or it cannot be read. */
  public @Nullable StoredDisk peek() {
    return stored;
  }

  /** The record, or null if there is none. */
  public @Nullable StoredDisk find() throws StorageException {
    if (unreadable instanceof IOException failure) {
      throw new StorageException(
          StorageException.kindOf(failure),
          failure.getMessage() + "; restore the file, or detach " + name + " with --discard-dirty");
    }
    return stored;
  }

  public StoredDisk stored() throws StorageException {
    StoredDisk found = find();
    if (found == null || found.state() instanceof OwnershipState.Detached) {
      throw notAttached(name);
    }
    return found;
  }

  public static StorageException notAttached(String name) {
    return new StorageException(
        Kind.NOT_FOUND, "there is no disk " + name + " here; `disk list` shows those there are");
  }

  public @Nullable OwnershipState state() {
    return stored instanceof StoredDisk found ? found.state() : null;
  }

  /** The record, which must say that this host is the owner. */
  public StoredDisk owned() throws StorageException {
    StoredDisk found = stored();
    if (!found.isOwner()) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "disk %s belongs to agent %s; send the command there".formatted(name, ownerOf(found)));
    }
    return found;
  }

  public String ownerOf(StoredDisk disk) {
    return switch (disk.state()) {
      case OwnershipState.Awaiting awaiting -> awaiting.move().peer().name();
      case OwnershipState.Away away -> away.owner().name();
      case Owner _, OwnershipState.Detached _ -> fleet.name();
    };
  }

  /** Tells ZooKeeper, in the background, whom a record names as the owner. */
  public void publishOwner(StoredDisk disk) {
    fleet.registry().publish(name, new Ownership(ownerOf(disk), disk.epoch()));
  }

  /** Tells ZooKeeper, in the background, what a takeover needs to find the image. */
  public void describe() throws IOException {
    fleet.registry().describe(name, new String(VersionedJson.encode(owned().spec()), UTF_8));
  }

  /** Makes the transition for an event, durably. The caller holds the control lock. */
  public void apply(OwnershipEvent event) throws IOException {
    Preconditions.checkState(control.isHeldByCurrentThread());
    if (OwnershipTransitions.apply(stored, event) instanceof StoredDisk next) {
      store(next);
    } else {
      directory.delete(name);
      stored = null;
      unreadable = null;
    }
  }

  /** Returns the record that an event would lead to, for work that must be done beforehand. */
  public StoredDisk preview(OwnershipEvent event) throws StorageException {
    return Objects.requireNonNull(OwnershipTransitions.apply(stored, event));
  }

  /** Saves a change to anything but the state, the epoch and the id, which take an event. */
  public void save(StoredDisk next) throws IOException {
    Preconditions.checkState(
        control.isHeldByCurrentThread()
            && stored instanceof StoredDisk now
            && now.state().equals(next.state())
            && now.layer().equals(next.layer()));
    store(next);
  }

  /** Repeats a save that failed, since the file may hold a grant that this host never made. */
  public void saveIfInDoubt() throws IOException {
    if (isInDoubt) {
      save(owned());
    }
  }

  /** Makes a record durable, and only then believes it. */
  private void store(StoredDisk next) throws IOException {
    isInDoubt = true;
    directory.save(next);
    isInDoubt = false;
    StoredDisk before = stored;
    stored = next;
    if (next.isOwner()
        && (before == null
            || !before.id().equals(next.id())
            || !before.spec().equals(next.spec()))) {
      describe();
    }
    afterSave.run();
  }

  /** Makes a last change, and refuses every later one. */
  public void close(Change last) throws IOException {
    locked(
        () -> {
          try {
            last.run();
          } finally {
            closed = true;
          }
        });
  }
}
