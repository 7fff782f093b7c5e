package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Map;
import java.util.zip.CRC32;
import java.util.zip.CRC32C;
import java.util.zip.Checksum;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Blocks that end in their own CRC all have the same CRC. ext4 seals its superblock and its extent
 * blocks that way, and some databases seal every page.
 */
@ParameterizedClass
@ValueSource(strings = {"CRC32C", "CRC32"})
class SealedBlocksTest {
  @Parameter String seal;

  @Test
  void aPowerCutNeverBringsBackWhatASlotHeldBefore() throws IOException {
    Rig rig = new Rig(WriteMode.WRITE_BACK);
    // More versions than there are slots, so that each slot has an old one.
    int flushed = 400;
    for (int version = 1; version <= flushed; version++) {
      rig.disk.write(0, sealed(version));
      rig.disk.flush();
    }
    byte[] before = rig.flashMedium.content();
    rig.disk.write(0, sealed(flushed + 1));
    byte[] after = rig.flashMedium.content();

    // The record reaches flash, and the data does not.
    int slot = find(after, sealed(flushed + 1));
    System.arraycopy(before, slot, after, slot, BLOCK_BYTES);

    try (FlashCache cache = FlashCache.simulate(new SimulatedMedium(after, 1).open(), () -> 0)) {
      ByteBuffer read = ByteBuffer.allocate(BLOCK_BYTES);
      cache
          .attach("vm", "", rig.imageMedium.open(), Rig.options(WriteMode.WRITE_BACK))
          .read(0, MemorySegment.ofBuffer(read));
      assertThat(read.getInt(0)).isEqualTo(flushed);
    }
  }

  @Test
  void anOlderVersionMendsNothing() throws IOException {
    Rig rig = new Rig(WriteMode.WRITE_BACK);
    rig.disk.write(0, sealed(2));
    rig.flashMedium.corrupt(find(rig.flashMedium.content(), sealed(2)));

    assertThat(rig.disk.transfer().mend(0, 0xff, sealed(1))).isFalse();
    assertThat(rig.disk.transfer().mend(0, 0xff, sealed(2))).isTrue();
  }

  @Test
  void anOlderCopyInMemoryIsNotShipped() throws IOException {
    Rig rig = new Rig(WriteMode.WRITE_BACK);
    rig.disk.write(0, sealed(2));
    MemorySegment shipped = MemorySegment.ofArray(new byte[BLOCK_BYTES]);

    rig.disk.transfer().readDirty(new long[] {0}, shipped, Map.of(0L, sealed(1)));

    assertThat(shipped.asByteBuffer().getInt(0)).isEqualTo(2);
  }

  private MemorySegment sealed(int version) {
    ByteBuffer block = ByteBuffer.allocate(BLOCK_BYTES).putInt(0, version);
    Checksum crc = seal.equals("CRC32C") ? new CRC32C() : new CRC32();
    crc.update(block.array(), 0, BLOCK_BYTES - Integer.BYTES);
    block.order(ByteOrder.LITTLE_ENDIAN).putInt(BLOCK_BYTES - Integer.BYTES, (int) crc.getValue());
    return MemorySegment.ofBuffer(block);
  }

  private static int find(byte[] flash, MemorySegment block) {
    for (int at = 0; at < flash.length; at += BLOCK_BYTES) {
      if (block.mismatch(MemorySegment.ofArray(flash).asSlice(at, BLOCK_BYTES)) < 0) {
        return at;
      }
    }
    throw new AssertionError("no slot holds the block");
  }
}
