package io.flashfleet.cache;

import static io.flashfleet.cache.WriteMode.PASS_THROUGH;
import static io.flashfleet.cache.WriteMode.WRITE_BACK;
import static io.flashfleet.cache.WriteMode.WRITE_THROUGH;
import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class CachedDiskTest {
  @ParameterizedTest
  @CsvSource({
    "WRITE_THROUGH, 1, 2, 0",
    "WRITE_BACK,    0, 2, 1",
    "WRITE_AROUND,  1, 1, 0",
    "PASS_THROUGH,  1, 0, 0"
  })
  void eachModeSendsDataWhereItSays(WriteMode mode, int inImage, int cached, int dirty)
      throws IOException {
    Rig rig = new Rig(mode);

    rig.write(0, 1);
    rig.read(5);

    assertThat(rig.inImage(0)).isEqualTo(inImage);
    assertThat(rig.disk.stats().cachedBytes()).isEqualTo(cached * BLOCK_BYTES);
    assertThat(rig.disk.stats().dirtyBytes()).isEqualTo(dirty * BLOCK_BYTES);
  }

  @Test
  void aSectorWriteNeedsNoReadAndLeavesItsNeighboursAlone() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    Rig.write(rig.image, 0, BLOCK_BYTES, 9);

    Rig.write(rig.disk, 1024, 512, 1);
    rig.disk.drain(remaining -> {});

    assertThat(rig.image.reads).hasValue(0);
    assertThat(Rig.read(rig.image, 0, 1024)).isEqualTo(9);
    assertThat(Rig.read(rig.image, 1024, 512)).isEqualTo(1);
    assertThat(Rig.read(rig.disk, 1536, 2560)).isEqualTo(9);
  }

  @Test
  void concurrentMissesFetchOnceEvenIfOneAloneWouldNotBeCached() throws Exception {
    Rig rig = new Rig(Rig.options(WRITE_THROUGH).withAdmitAfter(5));
    Tap.Stall stall = new Tap.Stall();
    rig.image.afterRead = stall;
    List<FutureTask<Void>> reads = new ArrayList<>();
    for (int i = 0; i < 4; i++) {
      reads.add(Rig.begin(() -> rig.read(0)));
      stall.awaitReached();
    }

    stall.release();
    for (FutureTask<Void> read : reads) {
      read.get();
    }

    assertThat(rig.image.reads).hasValue(1);
  }

  @Test
  void aFlushCostsOneSyncAndAnIdleOneNone() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);
    rig.write(9, 1);
    int before = rig.flash.flushes.get();

    rig.disk.flush();
    rig.disk.flush();

    assertThat(rig.flash.flushes).hasValue(before + 1);
  }

  @Test
  void theCleanerSortsAndMerges() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    for (int block : new int[] {7, 21, 5, 6, 20, 4}) {
      rig.write(block, 1);
    }

    rig.disk.drain(remaining -> {});

    assertThat(rig.image.writes).hasValue(2);
  }

  @Test
  void aStreamBypassesFlashPastTheCutoff() throws IOException {
    Rig rig = new Rig(Rig.options(WRITE_BACK).withSequentialCutoffBytes(10 * BLOCK_BYTES));
    for (int block = 0; block < 50; block++) {
      rig.write(100 + block, 1);
      rig.read(300 + block);
    }

    assertThat(rig.disk.stats().dirtyBytes()).isEqualTo(10 * BLOCK_BYTES);
    assertThat(rig.disk.stats().cachedBytes()).isEqualTo(20 * BLOCK_BYTES);
  }

  @Test
  void anUnflushedWriteAndCleanBlocksSurviveAKill() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.read(1);
    rig.write(0, 1);

    rig.kill();
    rig.start();

    assertThat(List.of(rig.read(0), rig.read(1))).containsExactly(1, 0);
    assertThat(rig.image.reads).hasValue(0);
  }

  @Test
  void writtenThroughBlocksSurviveAPowerCutOnceTheirRegionIsQuiet() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.idle(4);

    rig.cutPowerAndRestart();

    assertThat(rig.read(0)).isEqualTo(1);
    assertThat(rig.image.reads).hasValue(0);
  }

  @Test
  void aCleanCopyNeverOutlivesAWriteThatTheImageDidNotSync() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    for (int value = 1; value < 20; value++) {
      rig.write(0, value);
      rig.image.beforeFlush =
          () -> {
            throw new IOException("not now");
          };
      rig.idle(4);

      rig.cutPowerAndRestart();

      assertThat(Rig.read(rig.disk, 0, 512)).isEqualTo(Rig.read(rig.image, 0, 512));
    }
  }

  @Test
  void aDroppedCopyDoesNotComeBackOverALaterWrite() throws IOException {
    Rig rig = new Rig(WriteMode.WRITE_AROUND);
    rig.hasStamps = false;
    for (int value = 1; value < 20; value++) {
      rig.read(0);
      rig.idle(3);
      rig.disk.transfer().invalidate(0);
      rig.write(0, value);
      rig.image.flush();

      rig.cutPowerAndRestart();

      assertThat(rig.read(0)).isEqualTo(value);
    }
  }

  @Test
  void anImageChangedWhileTheAgentWasDownIsReadAgain() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.cache.close();

    Rig.write(rig.imageMedium.open(), 0, BLOCK_BYTES, 2);
    rig.start();

    assertThat(rig.read(0)).isEqualTo(2);
  }

  @Test
  void aBadCleanBlockIsFetchedAgain() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 77);
    rig.rot(77);

    assertThat(rig.read(0)).isEqualTo(77);
    assertThat(rig.disk.stats().checksumErrors()).isEqualTo(1);
  }

  @Test
  void aBadDirtyBlockIsAnErrorEvenAfterACrashAndHoldsUpNoOther() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(2, 77);
    rig.write(3, 5);
    rig.disk.flush();
    rig.rot(77);
    rig.kill();
    rig.start();

    assertThatThrownBy(() -> rig.read(2)).hasMessageContainingAll("disk vm", "offset 8192");
    assertThatThrownBy(() -> rig.disk.drain(remaining -> {})).hasMessageContaining("offset 8192");
    assertThat(List.of(rig.inImage(2), rig.inImage(3))).containsExactly(0, 5);

    rig.write(2, 6);
    rig.disk.drain(remaining -> {});
    assertThat(rig.inImage(2)).isEqualTo(6);
  }

  @Test
  void dirtyDataIsStillServedAfterWriteBackEnds() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);

    rig.disk.setOptions(Rig.options(PASS_THROUGH));

    assertThat(rig.read(0)).isEqualTo(1);
  }

  @Test
  void aDirtyLayerIsForgottenOnlyOnRequest() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);
    rig.disk.close();

    assertThatThrownBy(() -> rig.cache.forget("vm", false)).hasMessageContaining("--discard-dirty");
    rig.cache.forget("vm", true);
    rig.cutPowerAndRestart();

    assertThat(rig.read(0)).isZero();
  }

  @Test
  void aFrozenDiskRefusesRequestsAndStillGivesItsBlocks() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    Rig.write(rig.disk, BLOCK_BYTES + 512, 1024, 1);

    rig.disk.freeze();

    assertThatThrownBy(() -> rig.read(1))
        .isInstanceOfSatisfying(
            StorageException.class,
            e -> assertThat(e.kind()).isEqualTo(StorageException.Kind.SHUT_DOWN));
    rig.kill();
    rig.flashMedium.cutPower();
    FlashCache cache = FlashCache.simulate(rig.flashMedium.open(), () -> 0);
    assertThat(cache.layers().getFirst().isFrozen()).isTrue();
    byte[] block = new byte[BLOCK_BYTES];
    assertThat(cache.attachFrozen("vm").transfer().readCached(1, MemorySegment.ofArray(block)))
        .isEqualTo(0b110);
    assertThat(block[512]).isEqualTo((byte) 1);
  }

  @Test
  void anAdoptedCopyNeverReplacesANewerSector() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    Rig.write(rig.disk, 0, 512, 2);

    MemorySegment copy = MemorySegment.ofArray(Rig.filled(BLOCK_BYTES, 1));
    rig.disk.transfer().adopt(new long[] {0}, 1, copy, true, index -> 0x0f);
    rig.disk.drain(remaining -> {});

    assertThat(Rig.read(rig.image, 0, 512)).isEqualTo(2);
    assertThat(Rig.read(rig.image, 512, 1536)).isEqualTo(1);
    assertThat(Rig.read(rig.image, 2048, 2048)).isZero();
  }

  @ParameterizedTest
  @CsvSource({"-512, 512", "100, 512", "0, 100", "2097152, 512", "9223372036854775296, 1024"})
  void aRequestOutsideTheSectorsIsRefused(long offset, int length) throws IOException {
    Rig rig = new Rig(WRITE_BACK);

    assertThatThrownBy(() -> Rig.write(rig.disk, offset, length, 1))
        .hasMessageContaining("not whole sectors of disk vm");
  }

  @Test
  void aBatchOfWritesIsOneSubmissionToFlash() throws IOException {
    Rig rig = new Rig(WriteMode.WRITE_BACK);
    IoBatch batch = new IoBatch(Buffers.aligned(8 * BLOCK_BYTES), 8);
    for (int r = 0; r < 8; r++) {
      batch.add(true, 3L * r * BLOCK_BYTES, r * BLOCK_BYTES, BLOCK_BYTES);
    }
    AtomicInteger submissions = new AtomicInteger();
    rig.flash.beforeSubmit = submissions::incrementAndGet;

    rig.disk.tryServe(batch);

    assertThat(rig.disk.stats().dirtyBytes()).isEqualTo(8 * BLOCK_BYTES);
    assertThat(submissions).hasValue(1);
  }
}
