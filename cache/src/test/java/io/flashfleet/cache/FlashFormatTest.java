package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.Samples;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;

/** Flash as a killed agent left it: a checkpoint, and a log with every type of record. */
class FlashFormatTest {
  private static final int BYTES = 16 << 20;
  private static final long SECOND_REGION = 1024;

  @Test
  void version1OpensWhole() throws IOException {
    byte[] writtenNow = write();

    check(writtenNow);
    check(Samples.read("1/flash.zst", writtenNow));
  }

  private static byte[] write() throws IOException {
    SimulatedMedium flash = new SimulatedMedium(BYTES, 1);
    SimulatedMedium image = new SimulatedMedium(BYTES, 2);
    AtomicLong nowNs = new AtomicLong();
    DiskOptions writeBack = Rig.options(WriteMode.WRITE_BACK);
    try (FlashStore store = FlashStore.on(flash.open(), () -> {})) {
      store.layers().add(Layer.Kind.SHARED, "base", "its place");
    }
    try (FlashCache cache = FlashCache.simulate(flash.open(), nowNs::get)) {
      CachedDisk disk = cache.attach("vm", "its origin", image.open(), writeBack);
      fill(disk, 0, 1);
      disk.drain(_ -> {});
      fill(disk, 1, 2);
      fill(disk, 2, 3);
      Rig.write(disk, 3 * BLOCK_BYTES + 1024, 512, 4);
    }
    try (FlashCache cache = FlashCache.simulate(flash.open(), nowNs::get)) {
      CachedDisk other = cache.attach("other", "", new SimulatedMedium(BYTES, 3).open(), writeBack);
      fill(other, 0, 5);
      other.drain(_ -> {});
      other.setOptions(Rig.options(WriteMode.WRITE_THROUGH));
      fill(other, 1, 6);
      for (int seconds = 0; seconds < 5; seconds++) {
        nowNs.addAndGet(1_000_000_000);
        while (cache.step()) {}
      }
      // Its intent is still set at the end, so recovery must drop it.
      fill(other, SECOND_REGION, 7);
      CachedDisk disk = cache.attach("vm", "its origin", image.open(), writeBack);
      fill(disk, 1, 8);
      Rig.write(disk, 4 * BLOCK_BYTES, 1024, 9);
      disk.freeze();
      disk.transfer().release(2);
      other.flush();
      cache.createFrozen("empty", "");
      return flash.content();
    }
  }

  private static void check(byte[] content) throws IOException {
    try (FlashStore store = FlashStore.on(new SimulatedMedium(content, 1).open(), () -> {})) {
      assertThat(store.layers().find(Layer.Kind.TOP, "vm").orElseThrow().stamp())
          .isNotEqualTo(Image.NO_STAMP);
    }
    try (FlashCache cache = FlashCache.simulate(new SimulatedMedium(content, 1).open(), () -> 0)) {
      assertThat(cache.layers())
          .extracting(
              LayerSummary::name,
              LayerSummary::origin,
              layer -> layer.cachedBytes() / BLOCK_BYTES,
              layer -> layer.dirtyBytes() / BLOCK_BYTES,
              LayerSummary::isFrozen,
              LayerSummary::isShared)
          .containsExactlyInAnyOrder(
              tuple("base", "its place", 0L, 0L, false, true),
              tuple("vm", "its origin", 4L, 3L, true, false),
              tuple("other", "", 2L, 0L, false, false),
              tuple("empty", "", 0L, 0L, true, false));
      BlockTransfer vm = cache.attachFrozen("vm").transfer();
      assertThat(vm.listDirty(0, 10)).containsExactly(1, 3, 4);
      assertBlock(vm, 0, 0xff, 1);
      assertBlock(vm, 1, 0xff, 8);
      assertBlock(vm, 3, 0b100, 4);
      assertBlock(vm, 4, 0b11, 9);
      BlockTransfer other = cache.attachFrozen("other").transfer();
      assertBlock(other, 0, 0xff, 5);
      assertBlock(other, 1, 0xff, 6);
    }
  }

  private static void fill(CachedDisk disk, long block, int value) throws IOException {
    Rig.write(disk, block * BLOCK_BYTES, BLOCK_BYTES, value);
  }

  private static void assertBlock(BlockTransfer layer, long block, int sectors, int value)
      throws IOException {
    byte[] data = new byte[BLOCK_BYTES];
    assertThat(layer.readCached(block, MemorySegment.ofArray(data))).isEqualTo(sectors);
    assertThat(data[Integer.numberOfTrailingZeros(sectors) * 512]).isEqualTo((byte) value);
  }
}
