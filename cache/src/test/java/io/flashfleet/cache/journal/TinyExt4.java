package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/**
 * Just enough of ext4 and jbd2 to be recognised, for disks far too small for mke2fs. Blocks 0 to 2
 * are the superblock, the group descriptor and the inode table.
 */
public final class TinyExt4 {
  /** Where an internal journal starts, with its superblock. */
  public static final int JOURNAL_BLOCK = 3;

  private static final int SUPERBLOCK = 1024;
  private static final long DEVICE_ID = 0x1234;

  private TinyExt4() {}

  /** The first four blocks of a file system with its own journal. */
  public static byte[] withJournal(int journalBlocks) {
    ByteBuffer disk = superblock().putInt(SUPERBLOCK + 0x5c, 4).putInt(SUPERBLOCK + 0xe0, 8);
    disk.putInt(BLOCK_BYTES + 8, 2);
    int inode = 2 * BLOCK_BYTES + 7 * 256;
    disk.putInt(inode + 0x20, 0x80000).putInt(inode + 0x28, 1 << 16 | 0xf30a);
    disk.putInt(inode + 0x38, journalBlocks).putInt(inode + 0x3c, JOURNAL_BLOCK);
    return disk.put(JOURNAL_BLOCK * BLOCK_BYTES, logSuperblock(1, journalBlocks, 0)).array();
  }

  /** The first four blocks of a file system that uses {@link #journalDevice}. */
  public static byte[] withJournalDevice() {
    return superblock().putInt(SUPERBLOCK + 0x5c, 4).putLong(SUPERBLOCK + 0xd0, DEVICE_ID).array();
  }

  /** The first four blocks of a journal device, whose log starts after them. */
  public static byte[] journalDevice(int blocks) {
    ByteBuffer disk =
        superblock().putInt(SUPERBLOCK + 0x60, 8).putLong(SUPERBLOCK + 0x68, DEVICE_ID);
    return disk.put(BLOCK_BYTES, logSuperblock(JOURNAL_BLOCK + 1, blocks, 0)).array();
  }

  public static byte[] descriptor(int sequence, int... homes) {
    ByteBuffer block = header(1, sequence);
    for (int i = 0; i < homes.length; i++) {
      block.putInt(homes[i]).putInt(i == homes.length - 1 ? 0xa : 0x2);
    }
    return block.array();
  }

  public static byte[] commit(int sequence) {
    return header(2, sequence).array();
  }

  static byte[] logSuperblock(int first, int blocks, int features) {
    ByteBuffer block = header(4, 0).putInt(BLOCK_BYTES).putInt(blocks).putInt(first);
    return block.putInt(0x28, features).array();
  }

  private static ByteBuffer header(int type, int sequence) {
    return ByteBuffer.allocate(BLOCK_BYTES).putInt(0xc03b3998).putInt(type).putInt(sequence);
  }

  private static ByteBuffer superblock() {
    ByteBuffer disk = ByteBuffer.allocate(4 * BLOCK_BYTES).order(ByteOrder.LITTLE_ENDIAN);
    disk.putInt(SUPERBLOCK + 0x18, 2).putInt(SUPERBLOCK + 0x28, 16);
    return disk.putInt(SUPERBLOCK + 0x38, 0xef53).putInt(SUPERBLOCK + 0x58, 256);
  }
}
