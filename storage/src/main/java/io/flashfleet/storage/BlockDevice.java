package io.flashfleet.storage;

import java.io.Closeable;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;

/**
 * An array of 512-byte sectors: a file, an NBD export, a qcow2 image or a cached disk.
 *
 * <p>Calls block, and any number of threads may make them at once. Offsets and lengths are
 * multiples of a sector. Buffers may be on or off the heap, at any alignment. A write that has
 * returned is seen by every later read, and is durable once a later {@link #flush} returns. Until
 * then a power cut may leave each of its sectors old or new.
 */
public interface BlockDevice extends Closeable {
  int SECTOR_BYTES = 512;

  long size();

  default boolean isReadOnly() {
    return false;
  }

  /** Fills all of {@code target}. */
  void read(long offset, MemorySegment target) throws IOException;

  /** Writes all of {@code source}. */
  void write(long offset, MemorySegment source) throws IOException;

  /** Makes every write, trim and zeroing that has returned durable. */
  void flush() throws IOException;

  /** Gives up a range. Afterwards each sector of it reads as it did before, or as zeroes. */
  default void trim(long offset, long length) throws IOException {}

  /** Makes a range read as zeroes, freeing its space if {@code mayTrim} and the device can. */
  default void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    Buffers.writeZeroes(this, offset, length);
  }

  /** Describes consecutive runs from {@code offset}: at least one, and no more than the range. */
  default List<Extent> blockStatus(long offset, long length) throws IOException {
    return List.of(Extent.data(length));
  }

  /** Advises that a range will be read soon. */
  default void prefetch(long offset, long length) throws IOException {}

  /**
   * Performs every transfer of a batch, in any order. If this throws, any of them may have
   * happened, but none is still in flight.
   */
  default void submit(IoBatch batch) throws IOException {
    for (int i = 0; i < batch.count(); i++) {
      if (batch.isWrite(i)) {
        write(batch.offset(i), batch.slice(i));
      } else {
        read(batch.offset(i), batch.slice(i));
      }
    }
  }

  /**
   * Performs those transfers of a batch that need no slow storage, and marks them done. The caller
   * passes the others to {@link #read} and {@link #write}, which also report any error.
   */
  default void tryServe(IoBatch batch) {}
}
