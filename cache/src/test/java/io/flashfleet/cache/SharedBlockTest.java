package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Neighbouring requests that meet inside a block, while the first waits for the image. */
class SharedBlockTest {
  private static final int LENGTH = 2 * BLOCK_BYTES;
  private static final int FIRST = 3 * BLOCK_BYTES + 3584;
  private static final int SECOND = FIRST + LENGTH;

  private final Tap.Stall slowImage = new Tap.Stall();

  @AfterEach
  void releaseTheImage() {
    slowImage.release();
  }

  @Test
  void aReadPassesAReadAndEveryBlockIsCached() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    Rig.write(rig.imageMedium.open(), FIRST, 2 * LENGTH, 1);
    rig.image.afterRead = slowImage;
    Future<Void> first = Rig.begin(() -> assertThat(read(rig, FIRST)).isEqualTo(1));
    slowImage.awaitReached();

    Rig.begin(() -> assertThat(read(rig, SECOND)).isEqualTo(1)).get(20, TimeUnit.SECONDS);
    finish(first);

    int imageReads = rig.image.reads.get();
    assertThat(Rig.read(rig.disk, FIRST, 2 * LENGTH)).isEqualTo(1);
    assertThat(rig.image.reads).hasValue(imageReads);
  }

  @ParameterizedTest
  @EnumSource
  void aWritePassesAWriteAndBothLast(WriteMode secondMode) throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    Future<Void> first = stalledWrite(rig);
    rig.disk.setOptions(Rig.options(secondMode));

    Rig.begin(() -> Rig.write(rig.disk, SECOND, LENGTH, 2)).get(20, TimeUnit.SECONDS);
    finish(first);

    assertBothWrites(rig);
    rig.disk.flush();
    rig.cutPowerAndRestart();
    assertBothWrites(rig);
  }

  @Test
  void aWriteThatOverlapsWaits() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    Future<Void> first = stalledWrite(rig);

    Future<Void> second = Rig.begin(() -> Rig.write(rig.disk, SECOND - 512, 512, 2));

    assertThat(second).isNotDone();
    finish(first, second);
    assertThat(Rig.read(rig.disk, SECOND - 512, 512)).isEqualTo(2);
    assertThat(Rig.read(rig.imageMedium.open(), SECOND - 512, 512)).isEqualTo(2);
  }

  @Test
  void aReadDoesNotCacheWhatAWriteIsReplacing() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    Future<Void> write = stalledWrite(rig);

    finish(write, Rig.begin(() -> assertThat(read(rig, SECOND)).isZero()));

    assertThat(read(rig, FIRST)).isEqualTo(1);
  }

  @Test
  void aWriteThatReplacesDirtyBlocksIsNotPassed() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_BACK);
    rig.write(4, 9);
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_THROUGH));
    Future<Void> first = stalledWrite(rig);
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_BACK));

    finish(first, Rig.begin(() -> Rig.write(rig.disk, SECOND, LENGTH, 2)));

    assertBothWrites(rig);
  }

  private Future<Void> stalledWrite(Rig rig) {
    rig.image.beforeWrite = slowImage;
    Future<Void> write = Rig.begin(() -> Rig.write(rig.disk, FIRST, LENGTH, 1));
    slowImage.awaitReached();
    return write;
  }

  private void finish(Future<?>... calls) throws Exception {
    slowImage.release();
    for (Future<?> call : calls) {
      call.get(30, TimeUnit.SECONDS);
    }
  }

  private static void assertBothWrites(Rig rig) throws IOException {
    assertThat(read(rig, FIRST)).isEqualTo(1);
    assertThat(read(rig, SECOND)).isEqualTo(2);
  }

  private static int read(Rig rig, long offset) throws IOException {
    return Rig.read(rig.disk, offset, LENGTH);
  }
}
