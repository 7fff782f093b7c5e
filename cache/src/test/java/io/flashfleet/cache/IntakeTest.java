package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.work.Fanout;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** What happens between the reply to a read miss and the storing of its block. */
class IntakeTest {
  private final Fanout fanout = new Fanout(4);
  private final Tap.Stall storing = new Tap.Stall();

  @AfterEach
  void endThreads() {
    storing.release();
    fanout.close();
  }

  @Test
  void aSecondReadFindsTheBlockOnFlash() throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_THROUGH);
    int imageReads = rig.image.reads.get();

    finish(Rig.begin(() -> assertThat(rig.read(3)).isEqualTo(1)));

    assertThat(rig.image.reads).hasValue(imageReads);
  }

  @ParameterizedTest
  @EnumSource
  void aWriteIsNotReplacedByTheOlderBlock(WriteMode mode) throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_THROUGH);
    rig.disk.setOptions(Rig.options(mode));

    finish(Rig.begin(() -> rig.write(3, 2)));
    rig.disk.close();

    rig.start();
    assertThat(rig.read(3)).isEqualTo(2);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void anErasedBlockDoesNotComeBack(boolean isTrim) throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_THROUGH);

    finish(
        Rig.begin(
            isTrim
                ? () -> rig.disk.trim(3 * BLOCK_BYTES, BLOCK_BYTES)
                : () -> rig.disk.writeZeroes(3 * BLOCK_BYTES, BLOCK_BYTES, false)));
    rig.disk.close();

    rig.start();
    assertThat(rig.read(3)).isZero();
  }

  @Test
  void theFastPathLeavesAWriteOfTheBlockToWait() throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_BACK);
    IoBatch batch = new IoBatch(Buffers.aligned(BLOCK_BYTES), 2);
    batch.add(true, 3 * BLOCK_BYTES, 0, BLOCK_BYTES);
    batch.add(true, 4 * BLOCK_BYTES, 0, BLOCK_BYTES);

    rig.disk.tryServe(batch);

    assertThat(batch.isDone(0)).isFalse();
    assertThat(batch.isDone(1)).isTrue();
  }

  @Test
  void aDirtyCopyFromAnotherHostStaysDirty() throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_BACK);
    MemorySegment copy = MemorySegment.ofArray(Rig.filled(BLOCK_BYTES, 1));
    Future<Void> adoption =
        Rig.begin(() -> rig.disk.transfer().adopt(new long[] {3}, 1, copy, true, _ -> 0xff));
    assertThat(adoption).isNotDone();

    finish(adoption);

    assertThat(rig.disk.stats().dirtyBytes()).isEqualTo(BLOCK_BYTES);
  }

  @ParameterizedTest
  @ValueSource(strings = {"close", "freeze", "grow", "snapshot"})
  void aChangeOfTheImageWaitsForTheBlock(String command) throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_BACK);
    Future<Void> change =
        Rig.begin(
            () -> {
              switch (command) {
                case "close" -> rig.disk.close();
                case "freeze" -> rig.disk.freeze();
                case "grow" -> rig.disk.grow(2 * rig.disk.size());
                default -> rig.disk.snapshot("", rig.imageMedium::open);
              }
            });
    assertThat(change).isNotDone();

    finish(change);
    rig.cache.close();

    rig.cutPowerAndRestart();
    assertThat(rig.disk.stats().cachedBytes()).isEqualTo(BLOCK_BYTES);
  }

  @Test
  void aFlashThatFailsMeanwhileHoldsNobodyUp() throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_THROUGH);
    rig.flash.afterWrite =
        () -> {
          throw new IOException("worn out");
        };

    finish(Rig.begin(() -> rig.write(3, 2)));

    assertThat(rig.cache.failure()).hasMessage("worn out");
    assertThat(rig.read(3)).isEqualTo(2);
  }

  private Rig missNotYetStored(WriteMode mode) throws IOException {
    Rig rig = new Rig(Rig.options(mode), fanout);
    Rig.write(rig.imageMedium.open(), 3 * BLOCK_BYTES, BLOCK_BYTES, 1);
    rig.flash.beforeWrite = storing;
    assertThat(rig.read(3)).isEqualTo(1);
    storing.awaitReached();
    return rig;
  }

  private void finish(Future<Void> call) throws Exception {
    storing.release();
    call.get(30, TimeUnit.SECONDS);
  }
}
