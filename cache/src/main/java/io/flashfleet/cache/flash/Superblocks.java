package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import org.jspecify.annotations.Nullable;

/**
 * The two copies of the superblock. A change goes to one and then the other, so a crash can tear
 * only one, and afterwards either copy can stand in for a corrupt one.
 */
final class Superblocks {
  private final Flash flash;

  @GuardedBy("this")
  private final MemorySegment memory;

  @GuardedBy("this")
  private final ByteBuffer buffer;

  @GuardedBy("this")
  private int olderCopy;

  Superblocks(Flash flash, Layout layout) {
    this.flash = flash;
    memory = Buffers.aligned(layout.superblockBytes());
    buffer = memory.asByteBuffer();
  }

  /** Returns the newest whole copy, or null if the flash was never formatted. */
  synchronized @Nullable Superblock read() throws IOException {
    Superblock newest = null;
    boolean isOurs = false;
    for (int copy = 0; copy < 2; copy++) {
      flash.readOrZeroes(copy * memory.byteSize(), memory);
      isOurs |= Superblock.hasMagic(buffer.clear());
      Superblock found = Superblock.decode(buffer);
      if (found != null && (newest == null || found.sequence() > newest.sequence())) {
        newest = found;
        olderCopy = 1 - copy;
      }
    }
    if (newest == null && isOurs) {
      throw damaged("both copies of its superblock are unreadable");
    }
    return newest;
  }

  synchronized void write(Superblock superblock) throws IOException {
    long length = Layout.roundUp(superblock.encode(buffer), Buffers.ALIGNMENT);
    for (int copy : new int[] {olderCopy, 1 - olderCopy}) {
      flash.writeBuffered(copy * memory.byteSize(), memory.asSlice(0, length), length);
      flash.sync();
    }
  }

  static StorageException damaged(String how) {
    return new StorageException(
        StorageException.Kind.IO,
        "the flash is damaged: "
            + how
            + ". It was left untouched. To give up any dirty data on it and start empty, delete"
            + " the file or zero the device");
  }
}
