package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.TableCache;
import java.lang.foreign.MemorySegment;
import java.util.HashMap;
import java.util.Map;
import java.util.Random;

/** A table cache that refuses some writes and loses some blocks, as its contract allows. */
final class ForgetfulFlash implements TableCache {
  private final Map<Long, MemorySegment> blocks = new HashMap<>();
  private final Random random = new Random(1);
  private final double forgetfulness;

  ForgetfulFlash(double forgetfulness) {
    this.forgetfulness = forgetfulness;
  }

  @Override
  public synchronized boolean write(long offset, MemorySegment data) {
    if (random.nextDouble() < forgetfulness) {
      return false;
    }
    for (long at = 0; at < data.byteSize(); at += BLOCK_BYTES) {
      MemorySegment copy = MemorySegment.ofArray(new byte[BLOCK_BYTES]);
      blocks.put(offset + at, copy.copyFrom(data.asSlice(at, BLOCK_BYTES)));
    }
    return true;
  }

  @Override
  public synchronized boolean read(long offset, MemorySegment block) {
    if (random.nextDouble() < forgetfulness) {
      blocks.remove(offset);
    }
    if (blocks.containsKey(offset)) {
      block.copyFrom(blocks.get(offset));
    }
    return blocks.containsKey(offset);
  }
}
