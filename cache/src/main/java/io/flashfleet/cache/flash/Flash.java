package io.flashfleet.cache.flash;

import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.IoBatch;
import java.io.Closeable;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.atomic.LongAdder;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The flash device. One failed write or sync ends its use: the kernel may have dropped the pages in
 * question, so a second try that succeeded would prove nothing.
 */
final class Flash implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Flash.class);

  private final BlockDevice buffered;
  private final BlockDevice direct;
  private final AtomicReference<@Nullable IOException> failure = new AtomicReference<>();
  private final LongAdder metadataBytes = new LongAdder();
  private final LongAdder slotBytes = new LongAdder();

  /**
   * Takes two handles on one device. The log goes through the page cache, where a write costs
   * microseconds and yet outlives the process. A sync of either handle covers both.
   */
  Flash(BlockDevice buffered, BlockDevice direct) {
    this.buffered = buffered;
    this.direct = direct;
  }

  long size() {
    return direct.size();
  }

  @Nullable IOException failure() {
    return failure.get();
  }

  void checkUsable() throws FlashFailedException {
    IOException cause = failure.get();
    if (cause != null) {
      throw new FlashFailedException(cause);
    }
  }

  void abandon(IOException cause) {
    failure.compareAndSet(null, cause);
  }

  long metadataBytes() {
    return metadataBytes.sum();
  }

  long slotBytes() {
    return slotBytes.sum();
  }

  /** Reads through the page cache. What lies past the end of a short file reads as zeroes. */
  void readOrZeroes(long offset, MemorySegment target) throws IOException {
    long present = Math.clamp(size() - offset, 0, target.byteSize());
    if (present > 0) {
      buffered.read(offset, target.asSlice(0, present));
    }
    target.asSlice(present).fill((byte) 0);
  }

  /**
   * Writes through the page cache. Only {@code newBytes} count as written to flash, since the rest
   * replace bytes that are still waiting in the page cache.
   */
  void writeBuffered(long offset, MemorySegment source, long newBytes) throws FlashFailedException {
    change(() -> buffered.write(offset, source));
    metadataBytes.add(newBytes);
  }

  void readCheckpoint(long offset, MemorySegment target) throws IOException {
    direct.read(offset, target);
  }

  void writeCheckpoint(long offset, MemorySegment source) throws FlashFailedException {
    change(() -> direct.write(offset, source));
    metadataBytes.add(source.byteSize());
  }

  void readSlots(IoBatch reads) throws IOException {
    direct.submit(reads);
  }

  /** A failed read does not end the use of the flash. The caller treats the slots as bad. */
  boolean tryReadSlots(IoBatch reads) {
    try {
      readSlots(reads);
      return true;
    } catch (IOException e) {
      LOG.debug("Could not read flash", e);
      return false;
    }
  }

  void writeSlots(IoBatch writes) throws FlashFailedException {
    change(() -> direct.submit(writes));
    for (int i = 0; i < writes.count(); i++) {
      slotBytes.add(writes.length(i));
    }
  }

  /** Syncs one at a time, since the kernel reports a lost write to only one of several callers. */
  synchronized void sync() throws FlashFailedException {
    change(direct::flush);
  }

  @Override
  public void close() throws IOException {
    try (buffered) {
      direct.close();
    }
  }

  private void change(Chore.Piece io) throws FlashFailedException {
    checkUsable();
    try {
      io.run();
    } catch (IOException e) {
      abandon(e);
      throw new FlashFailedException(e);
    }
  }
}
