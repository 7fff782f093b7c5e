package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.cache.index.SlotTable.ALL_SECTORS;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Map;
import java.util.Random;

/** Moves blocks in and out of a disk as a handover, a replica and a scrub do, under an oracle. */
record RandomTransfers(Oracle oracle, Random random, int firstBlock, int endBlock) {
  private static final int SECTORS = BLOCK_BYTES / SECTOR_BYTES;

  void act(CachedDisk disk) throws IOException {
    long[] blocks = random.longs(1 + random.nextInt(4), firstBlock, endBlock).distinct().toArray();
    MemorySegment data = MemorySegment.ofArray(new byte[blocks.length * BLOCK_BYTES]);
    BlockTransfer transfer = disk.transfer();
    switch (random.nextInt(6)) {
      case 0 -> check(blocks, transfer.readCached(blocks, blocks.length, data), data);
      case 1 -> check(blocks, transfer.readDirty(blocks, data, Map.of()), data);
      case 2 -> transfer.check(0, _ -> {});
      case 3 -> transfer.invalidate(blocks[0]);
      default -> {
        for (int i = 0; i < blocks.length; i++) {
          MemorySegment block = data.asSlice((long) i * BLOCK_BYTES, BLOCK_BYTES);
          disk.read(blocks[i] * BLOCK_BYTES, block);
          oracle.check((int) blocks[i] * SECTORS, block);
        }
        transfer.adopt(blocks, blocks.length, data, random.nextBoolean(), _ -> ALL_SECTORS);
      }
    }
  }

  private void check(long[] blocks, int[] masks, MemorySegment data) throws IOException {
    for (int i = 0; i < blocks.length; i++) {
      if (masks[i] == BlockTransfer.LOST) {
        throw new IOException("block " + blocks[i] + " could not be read from flash");
      }
      for (int left = masks[i]; left != 0; left &= left - 1) {
        int sector = Integer.numberOfTrailingZeros(left);
        long at = (long) i * BLOCK_BYTES + sector * SECTOR_BYTES;
        oracle.check((int) blocks[i] * SECTORS + sector, data.asSlice(at, SECTOR_BYTES));
      }
    }
  }
}
