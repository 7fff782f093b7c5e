package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Staging;
import java.io.IOException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Neighbouring requests that meet inside a block, while the first waits for the image. */
class SharedBlockTest {
  private static final int LENGTH = 2 * BLOCK_BYTES;
  private static final int FIRST = 3 * BLOCK_BYTES + 3584;
  private static final int SECOND = FIRST + LENGTH;
  private static final int SHARED_BLOCK = SECOND / BLOCK_BYTES;

  private final Tap.Stall slowImage = new Tap.Stall();
  private final Tap.Stall slowFlash = new Tap.Stall();

  @AfterEach
  void releaseTheDevices() {
    slowFlash.release();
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
    long written = rig.disk.stats().flashWrittenBytes();
    finish(first);

    assertThat((rig.disk.stats().flashWrittenBytes() - written) / BLOCK_BYTES).isEqualTo(2);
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
  void aWriteThatPassesFromBelowKeepsItsDirtySectors() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    Future<Void> first = stalledWrite(rig);
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_BACK));

    Rig.begin(() -> Rig.write(rig.disk, FIRST - LENGTH, LENGTH, 2)).get(20, TimeUnit.SECONDS);
    finish(first);

    assertThat(read(rig, FIRST - LENGTH)).isEqualTo(2);
    assertThat(read(rig, FIRST)).isEqualTo(1);
  }

  @Test
  void aWriteThatIsStoringItsBlocksIsNotPassed() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    Future<Void> first = stalledWrite(rig);
    rig.cache.sync();
    rig.flash.beforeWrite = slowFlash;
    slowImage.release();
    slowFlash.awaitReached();
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_BACK));

    finish(first, Rig.begin(() -> Rig.write(rig.disk, SECOND, LENGTH, 2)));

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
  void aReadDoesNotStageWhatAWriteHasReplaced() throws Exception {
    Rig rig = new Rig(Rig.options(WriteMode.WRITE_AROUND).withAdmitAfter(1));
    rig.policy = PolicyOptions.DEFAULTS.withStaging(Staging.HYBRID, 1 << 20);
    rig.cutPowerAndRestart();
    rig.image.afterRead = slowImage;
    Future<Void> read = Rig.begin(() -> assertThat(read(rig, FIRST)).isZero());
    slowImage.awaitReached();

    Future<Void> write = Rig.begin(() -> Rig.write(rig.disk, SECOND, LENGTH, 2));

    assertThat(write).isNotDone();
    finish(read, write);
    assertThat(read(rig, SECOND)).isEqualTo(2);
  }

  @Test
  void aWriteThatReplacesCleanBlocksIsNotPassed() throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_THROUGH);
    rig.write(SHARED_BLOCK, 9);
    Future<Void> first = stalledWrite(rig);
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_BACK));

    finish(first, Rig.begin(() -> Rig.write(rig.disk, SECOND, LENGTH, 2)));

    assertBothWrites(rig);
  }

  /** The first write carries all of a block that was dirty, so it would undo its neighbour. */
  @ParameterizedTest
  @ValueSource(ints = {FIRST - 512, SECOND})
  void aWriteWhoseDirtyBlockHasJustLeftIsNotPassed(int neighbour) throws Exception {
    Rig rig = new Rig(WriteMode.WRITE_BACK);
    rig.write(neighbour / BLOCK_BYTES, 9);
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_THROUGH).withCleaning(Cleaning.EAGER));
    rig.flash.afterRead = slowFlash;
    Future<Void> first = Rig.begin(() -> Rig.write(rig.disk, FIRST, LENGTH, 1));
    slowFlash.awaitReached();
    rig.work();
    rig.disk.transfer().invalidate(neighbour / BLOCK_BYTES);
    assertThat(rig.disk.stats().cachedBytes()).isZero();
    rig.image.beforeWrite = slowImage;
    slowFlash.release();
    slowImage.awaitReached();

    finish(first, Rig.begin(() -> Rig.write(rig.disk, neighbour, 512, 2)));

    assertThat(read(rig, FIRST)).isEqualTo(1);
    assertThat(Rig.read(rig.imageMedium.open(), neighbour, 512)).isEqualTo(2);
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
    slowFlash.release();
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
