package io.flashfleet.agent.libvirt;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/**
 * What libvirt's own block node is connected to while the guest uses an override: an export of the
 * disk's size that is read-only and cannot be read.
 *
 * <p>libvirt's node does not wait for a restarting agent. QEMU flushes every writable node before
 * it migrates or saves, and would give up at this one's dead connection. Nor does the node see the
 * guest's writes, so a block job that could read it would make a corrupt copy and call it good.
 */
public final class Placeholder implements BlockDevice {
  private static final String SUFFIX = "/placeholder";

  private final BlockDevice disk;

  public Placeholder(BlockDevice disk) {
    this.disk = disk;
  }

  /** Returns the export name of a disk's placeholder. No disk can have such a name. */
  public static String exportOf(String disk) {
    return disk + SUFFIX;
  }

  /** Returns the disk behind an export, be that the disk itself or its placeholder. */
  static String diskOf(String export) {
    return export.endsWith(SUFFIX)
        ? export.substring(0, export.length() - SUFFIX.length())
        : export;
  }

  @Override
  public long size() {
    return disk.size();
  }

  @Override
  public boolean isReadOnly() {
    return true;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    throw refusal();
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    throw refusal();
  }

  @Override
  public void flush() {}

  @Override
  public void close() {}

  private static StorageException refusal() {
    return new StorageException(
        StorageException.Kind.NOT_PERMITTED,
        "a placeholder holds no data. A guest needs the domain's <qemu:override> as well, and"
            + " block jobs need libvirt 9.2 and `flashfleet libvirt enable --reconnect native`.");
  }
}
