package io.flashfleet.migration.image;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.util.Arrays;
import java.util.Objects;
import java.util.UUID;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * One disk's {@link ImageRecord} and {@link WriteLease}, in memory and in the state directory. The
 * lease has a file of its own, of a fixed size, since a guest's write may have to wait for it.
 */
public final class ImageState {
  public static final String RECORD_SUFFIX = ".image";
  private static final String LEASE_SUFFIX = ".lease";
  private static final int LEASE_BYTES = 128;

  private final StateFiles files;
  private final String disk;
  private final Consumer<ImageReport> onVersionSaved;
  private volatile @Nullable ImageRecord record;
  private volatile @Nullable StorageException unreadable;
  private volatile WriteLease lease = WriteLease.NONE;

  @GuardedBy("this")
  private boolean isSaved = true;

  @GuardedBy("this")
  private boolean isLeaseSaved = true;

  @GuardedBy("this")
  private boolean hasLeaseFile;

  /** {@code onVersionSaved} hears of each change to the known image or to the lease. */
  public ImageState(StateFiles files, String disk, Consumer<ImageReport> onVersionSaved) {
    this.files = files;
    this.disk = disk;
    this.onVersionSaved = onVersionSaved;
  }

  /** A file that cannot be understood fails {@link #requireReadable}, until it is replaced. */
  public synchronized void load() throws IOException {
    byte[] recordJson = files.read(disk + RECORD_SUFFIX);
    byte[] leaseJson = files.read(disk + LEASE_SUFFIX);
    try {
      record = decode(recordJson, ImageRecord.class, RECORD_SUFFIX);
      lease =
          Objects.requireNonNullElse(
              decode(leaseJson, WriteLease.class, LEASE_SUFFIX), WriteLease.NONE);
      hasLeaseFile = leaseJson != null;
    } catch (StorageException e) {
      unreadable = e;
    }
  }

  private <T> @Nullable T decode(byte @Nullable [] json, Class<T> type, String suffix)
      throws IOException {
    return json == null
        ? null
        : VersionedJson.decode(json, type, disk + suffix + " in the state directory");
  }

  public void requireReadable() throws StorageException {
    if (unreadable instanceof StorageException failure) {
      throw new StorageException(
          failure.kind(),
          "%s; restore the file, or if the image is unchanged, run `disk reopen %s --force`"
              .formatted(failure.getMessage(), disk),
          failure);
    }
  }

  /** The record of one attachment of the disk, which is blank if there is none. */
  public ImageRecord of(UUID id) {
    return record instanceof ImageRecord current && current.id().equals(id)
        ? current
        : ImageRecord.blank(id);
  }

  public WriteLease lease() {
    return lease;
  }

  public synchronized ImageReport report(UUID id) {
    return new ImageReport(of(id), lease);
  }

  /** Changes the record durably. */
  public synchronized void update(UUID id, UnaryOperator<ImageRecord> change) throws IOException {
    requireReadable();
    ImageRecord before = of(id);
    ImageRecord next = change.apply(before);
    if (next.equals(before) && isSaved) {
      return;
    }
    boolean isNewVersion = !isSaved || !Objects.equals(next.known(), before.known());
    isSaved = false;
    files.replace(disk + RECORD_SUFFIX, VersionedJson.encode(next));
    record = next;
    if (!isLeaseSaved) {
      writeLease(true);
    }
    isSaved = true;
    if (isNewVersion) {
      onVersionSaved.accept(report(id));
    }
  }

  /** Changes the record in memory, to keep a write out of a handover. The next update saves it. */
  public synchronized void updateLater(UUID id, UnaryOperator<ImageRecord> change) {
    record = change.apply(of(id));
    isSaved = false;
    unreadable = null;
  }

  /** Takes over what the disk's former owner knew, in memory like {@link #updateLater}. */
  public synchronized void receive(ImageReport report) {
    updateLater(report.record().id(), _ -> report.record());
    isLeaseSaved &= lease.equals(report.lease());
    lease = report.lease();
  }

  /** The lease outlives the process in any case, and a power cut if it is synced. */
  public synchronized void setLease(WriteLease next, boolean mustSync) throws IOException {
    lease = next;
    isLeaseSaved = false;
    // Until the record is saved, the one in the file still needs the lease that goes with it.
    if (isSaved || !next.equals(WriteLease.NONE)) {
      writeLease(mustSync);
    }
    if (record instanceof ImageRecord current) {
      onVersionSaved.accept(new ImageReport(current, next));
    }
  }

  private synchronized void writeLease(boolean mustSync) throws IOException {
    byte[] json = VersionedJson.encode(lease);
    byte[] padded = Arrays.copyOf(json, LEASE_BYTES);
    Arrays.fill(padded, json.length, LEASE_BYTES, (byte) ' ');
    if (hasLeaseFile) {
      files.write(disk + LEASE_SUFFIX, 0, padded);
      if (mustSync) {
        files.sync(disk + LEASE_SUFFIX);
      }
    } else {
      files.replace(disk + LEASE_SUFFIX, padded);
      hasLeaseFile = true;
    }
    isLeaseSaved = true;
  }

  public synchronized void delete() throws IOException {
    hasLeaseFile = false;
    files.delete(disk + RECORD_SUFFIX);
    files.delete(disk + LEASE_SUFFIX);
    record = null;
    unreadable = null;
    lease = WriteLease.NONE;
    isSaved = true;
    isLeaseSaved = true;
  }
}
