package io.flashfleet.cache.journal;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/** What the superblock of an ext3 or ext4 file system, or of a journal device, says. */
record Ext4(Volume volume, ByteBuffer superblock) {
  private static final int OFFSET = 1024;
  private static final int BYTES = 1024;

  private static final int LOG_BLOCK_SIZE_AT = 0x18;
  private static final int INODES_PER_GROUP_AT = 0x28;
  private static final int MAGIC_AT = 0x38;
  private static final int INODE_SIZE_AT = 0x58;
  private static final int COMPAT_AT = 0x5c;
  private static final int INCOMPAT_AT = 0x60;
  private static final int UUID_AT = 0x68;
  private static final int JOURNAL_UUID_AT = 0xd0;
  private static final int JOURNAL_INODE_AT = 0xe0;
  private static final int DESCRIPTOR_SIZE_AT = 0xfe;

  private static final int MAGIC = 0xef53;
  private static final int MAX_LOG_BLOCK_SIZE = 6;
  private static final int COMPAT_HAS_JOURNAL = 0x4;
  private static final int INCOMPAT_JOURNAL_DEVICE = 0x8;
  private static final int INCOMPAT_64BIT = 0x80;

  private static final int SHORT_DESCRIPTOR_BYTES = 32;
  private static final int INODE_TABLE_AT = 0x8;
  private static final int INODE_TABLE_HIGH_AT = 0x28;

  static @Nullable Ext4 read(BoundedReader reader, Volume volume) throws IOException {
    ByteBuffer superblock = reader.read(volume, OFFSET, BYTES);
    return superblock.getChar(MAGIC_AT) == MAGIC
            && BoundedReader.unsignedInt(superblock, LOG_BLOCK_SIZE_AT) <= MAX_LOG_BLOCK_SIZE
        ? new Ext4(volume, superblock)
        : null;
  }

  int blockBytes() {
    return 1024 << superblock.getInt(LOG_BLOCK_SIZE_AT);
  }

  /** Where the group descriptors begin, or on a journal device the journal's own superblock. */
  long nextBlockOffset() {
    return (OFFSET / blockBytes() + 1L) * blockBytes();
  }

  boolean isJournalDevice() {
    return (superblock.getInt(INCOMPAT_AT) & INCOMPAT_JOURNAL_DEVICE) != 0;
  }

  boolean hasJournal() {
    return (superblock.getInt(COMPAT_AT) & COMPAT_HAS_JOURNAL) != 0;
  }

  boolean isJournalExternal() {
    return superblock.getInt(JOURNAL_INODE_AT) == 0;
  }

  /** The name of a journal device, on that device and in the file system that uses it. */
  UUID journalDeviceId() {
    int at = isJournalDevice() ? UUID_AT : JOURNAL_UUID_AT;
    return new UUID(superblock.getLong(at), superblock.getLong(at + Long.BYTES));
  }

  /** The content of the journal's inode. */
  Volume internalJournal(BoundedReader reader) throws IOException {
    long index = BoundedReader.unsignedInt(superblock, JOURNAL_INODE_AT) - 1;
    long perGroup = Math.max(1, BoundedReader.unsignedInt(superblock, INODES_PER_GROUP_AT));
    boolean isWide = (superblock.getInt(INCOMPAT_AT) & INCOMPAT_64BIT) != 0;
    long descriptorBytes = isWide ? superblock.getChar(DESCRIPTOR_SIZE_AT) : SHORT_DESCRIPTOR_BYTES;
    long descriptorOffset = nextBlockOffset() + index / perGroup * descriptorBytes;
    ByteBuffer descriptor = reader.read(volume, descriptorOffset, 2 * SHORT_DESCRIPTOR_BYTES);
    long high = isWide ? BoundedReader.unsignedInt(descriptor, INODE_TABLE_HIGH_AT) : 0;
    long table = high << Integer.SIZE | BoundedReader.unsignedInt(descriptor, INODE_TABLE_AT);
    Volume inodes = volume.slice(Volume.bytes(table, blockBytes()), volume.size());
    long inodeOffset = index % perGroup * superblock.getChar(INODE_SIZE_AT);
    return Inode.content(
        reader, volume, blockBytes(), reader.read(inodes, inodeOffset, Inode.BYTES));
  }
}
