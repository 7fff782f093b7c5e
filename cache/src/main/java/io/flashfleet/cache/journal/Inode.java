package io.flashfleet.cache.journal;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** Finds the blocks of an ext3 or ext4 file, through its extent tree or its indirect blocks. */
final class Inode {
  static final int BYTES = 128;

  private static final int FLAGS_AT = 0x20;
  private static final int FLAG_EXTENTS = 0x80000;
  private static final int MAP_AT = 0x28;
  private static final int MAP_BYTES = 60;
  private static final int DIRECT_BLOCKS = 12;

  // A node of the tree is a header and then entries of the same size.
  private static final int EXTENT_MAGIC = 0xf30a;
  private static final int ENTRY_BYTES = 12;
  private static final int MAX_DEPTH = 5;
  private static final int MAX_WRITTEN_LENGTH = 32_768;

  private final BoundedReader reader;
  private final Volume fileSystem;
  private final int blockBytes;
  private final Volume.Builder content;
  private long nextBlock;

  private Inode(BoundedReader reader, Volume fileSystem, int blockBytes) {
    this.reader = reader;
    this.fileSystem = fileSystem;
    this.blockBytes = blockBytes;
    content = new Volume.Builder(fileSystem);
  }

  static Volume content(BoundedReader reader, Volume fileSystem, int blockBytes, ByteBuffer inode)
      throws IOException {
    Inode walk = new Inode(reader, fileSystem, blockBytes);
    ByteBuffer map = inode.slice(MAP_AT, MAP_BYTES).order(ByteOrder.LITTLE_ENDIAN);
    if ((inode.getInt(FLAGS_AT) & FLAG_EXTENTS) != 0) {
      walk.addExtents(map, MAX_DEPTH);
    } else {
      for (int i = 0; i < MAP_BYTES / Integer.BYTES; i++) {
        int levels = Math.max(0, i + 1 - DIRECT_BLOCKS);
        walk.addIndirect(BoundedReader.unsignedInt(map, i * Integer.BYTES), levels);
      }
    }
    return walk.content.build();
  }

  private void addExtents(ByteBuffer node, int maxDepth) throws IOException {
    int entries = Math.min(node.getChar(2), node.capacity() / ENTRY_BYTES - 1);
    int depth = node.getChar(6);
    if (node.getChar(0) != EXTENT_MAGIC || depth > maxDepth) {
      return;
    }
    for (int at = ENTRY_BYTES;
        at <= entries * ENTRY_BYTES && !reader.isSpent();
        at += ENTRY_BYTES) {
      if (depth > 0) {
        addExtents(read(blockNumber(node, at + 8, at + 4)), depth - 1);
      } else {
        int length = node.getChar(at + 4);
        int blocks = length > MAX_WRITTEN_LENGTH ? length - MAX_WRITTEN_LENGTH : length;
        add(BoundedReader.unsignedInt(node, at), blockNumber(node, at + 6, at + 8), blocks);
      }
    }
  }

  /** A journal has no holes, so a zero means that there is no more. */
  private void addIndirect(long block, int levels) throws IOException {
    if (block == 0 || reader.isSpent()) {
      return;
    }
    if (levels == 0) {
      add(nextBlock++, block, 1);
      return;
    }
    ByteBuffer pointers = read(block);
    for (int at = 0; at < blockBytes; at += Integer.BYTES) {
      addIndirect(BoundedReader.unsignedInt(pointers, at), levels - 1);
    }
  }

  private void add(long fileBlock, long block, long count) {
    content.add(fileBlock * blockBytes, Volume.bytes(block, blockBytes), count * blockBytes);
  }

  private ByteBuffer read(long block) throws IOException {
    return reader.read(fileSystem, Volume.bytes(block, blockBytes), blockBytes);
  }

  private static long blockNumber(ByteBuffer node, int highAt, int lowAt) {
    return (long) node.getChar(highAt) << Integer.SIZE | BoundedReader.unsignedInt(node, lowAt);
  }
}
