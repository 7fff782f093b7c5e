package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.work.Fanout;
import java.io.IOException;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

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

  @Test
  void closingWaitsForTheBlock() throws Exception {
    Rig rig = missNotYetStored(WriteMode.WRITE_BACK);
    rig.flash.beforeWrite = Tap.NOTHING;
    Future<Void> closing = Rig.begin(rig.disk::close);
    assertThat(closing).isNotDone();

    finish(closing);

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
