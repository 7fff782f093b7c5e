package io.flashfleet.storage;

import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * One layer of a disk on shared storage. As a device it shows what a guest would see: its own data
 * over that of its backing chain. Closing it closes the chain.
 */
public interface Image extends BlockDevice {
  /** The {@link #stamp} of storage that cannot tell when it changes. */
  long NO_STAMP = 0;

  /** Where the image is: a real path or an NBD URI. */
  String location();

  /**
   * Returns a number that changes whenever anyone modifies or replaces the image, and is the same
   * on every host. Storage that cannot tell, such as a block device, returns {@link #NO_STAMP}.
   * With {@link #location} it is the fleet-wide identity of a read-only layer.
   */
  long stamp() throws IOException;

  /**
   * Whether the content may be what it was at an earlier {@link #stamp}. Unlike equal stamps, this
   * holds after a change of owner or mode.
   */
  default boolean isUnwrittenSince(long stamp) throws IOException {
    return stamp == stamp();
  }

  /**
   * Whether the image must be opened again before it can be used: the storage has dropped its lock,
   * or has come back from an outage with what may be another image.
   */
  default boolean needsReopening() {
    return false;
  }

  /**
   * Where the image is now, should this host have renamed it while open. For one that was deleted,
   * this is a path under /proc that lasts until it is closed.
   */
  default String presentLocation() {
    return location();
  }

  default ImageFormat format() {
    return ImageFormat.RAW;
  }

  /** The read-only layer that shows through wherever this one holds nothing. */
  default @Nullable Image backing() {
    return null;
  }

  /**
   * Measures the run at {@code offset}, of at most {@code length} bytes, that is all in this layer
   * (a positive length) or all left to {@link #backing} (a negative one). Zero clusters, and
   * whatever lies past the end of the backing layer, count as this layer's.
   */
  default long heldRun(long offset, long length) throws IOException {
    return length;
  }

  /** Like {@link #heldRun}, but returns 0 rather than wait for I/O. */
  default long heldRunIfKnown(long offset, long length) {
    return length;
  }

  /** A write that starts and ends at multiples of this power of two needs no copy-on-write fill. */
  default int allocationUnitBytes() {
    return SECTOR_BYTES;
  }

  /** Makes copy-on-write read its fill from a device with the same content as the backing layer. */
  default void fillFrom(BlockDevice backingContent) {}

  /** Offers this layer a place for the tables that do not fit in its memory. */
  default void cacheTablesIn(TableCache flash) {}

  /**
   * Passes to storage whatever completed writes have left in this process's memory, such as new
   * table entries, so that they outlive the process. Unlike a flush, it does not guard against a
   * power cut.
   */
  default void publish() throws IOException {}

  /**
   * Flushes, and makes now any change that closing would make, so that closing leaves the {@link
   * #stamp} as it is. No other call may be in flight.
   */
  default void settle() throws IOException {
    flush();
  }

  /** Grows the image, durably. The new range reads as zeroes. */
  default void grow(long newSize) throws IOException {
    throw new StorageException(StorageException.Kind.UNSUPPORTED, location() + " cannot grow");
  }
}
