package io.flashfleet.cache;

import static io.flashfleet.cache.WriteMode.WRITE_THROUGH;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Storage reports a lost write once. Whoever hears of it, the guest's next flush must fail. */
class FailedFlushTest {
  @ParameterizedTest
  @ValueSource(strings = {"grow", "freeze", "sync", "drain"})
  void theGuestHearsWhatAnOperatorsCommandHeard(String command) throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.image.failNextFlush();

    assertThatThrownBy(
            () -> {
              switch (command) {
                case "grow" -> rig.disk.grow(2 * rig.disk.size());
                case "freeze" -> rig.disk.freeze();
                case "sync" -> rig.disk.sync();
                default -> rig.disk.drain(remaining -> {});
              }
            })
        .hasMessage("lost pages");

    assertReportedOnce(rig);
  }

  @Test
  void aDrainWithoutFlashLeavesTheReportForTheGuest() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.flash.failAll(new IOException("gone"));
    rig.write(0, 1);
    rig.image.failNextFlush();

    assertThatThrownBy(() -> rig.disk.drain(remaining -> {})).hasMessage("lost pages");

    assertReportedOnce(rig);
  }

  @Test
  void theReportOutlastsAChangeOfImage() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.image.failNextFlush();
    rig.idle(3);

    rig.disk.snapshot("", rig.imageMedium::open);

    assertReportedOnce(rig);
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void theReportOutlastsARestartUntilItIsMade(boolean isKilled) throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.image.failNextFlush();
    rig.idle(3);

    for (int restart = 0; restart < 2; restart++) {
      if (isKilled) {
        rig.kill();
      } else {
        rig.cache.close();
      }
      rig.start();
    }

    assertThatThrownBy(rig.disk::flush).hasMessageContaining("recent writes");
    rig.kill();
    rig.start();
    rig.disk.flush();
  }

  @Test
  void theGuestHearsWhatTheNextProcessHeardAtItsStart() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.kill();
    Tap image = new Tap(rig.imageMedium.open());
    image.failNextFlush();
    try (FlashCache cache = FlashCache.simulate(rig.flashMedium.open(), () -> 0)) {
      assertThatThrownBy(() -> cache.attach("vm", "", image, Rig.options(WRITE_THROUGH)))
          .hasMessage("lost pages");
    }

    rig.start();

    assertReportedOnce(rig);
  }

  @Test
  void aWriteThatHasYetToReturnMayBeLostToo() throws Exception {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.disk.setOptions(Rig.options(WriteMode.WRITE_BACK));
    rig.write(1, 1);
    rig.disk.setOptions(Rig.options(WRITE_THROUGH));
    Tap.Stall stall = new Tap.Stall();
    rig.image.afterWrite = stall;
    FutureTask<Void> write = Rig.begin(() -> rig.write(0, 2));
    stall.awaitReached();

    rig.image.failNextFlush();
    assertThatThrownBy(() -> rig.disk.drain(remaining -> {})).hasMessage("lost pages");
    stall.release();
    write.get();

    assertReportedOnce(rig);
  }

  private static void assertReportedOnce(Rig rig) throws IOException {
    assertThatThrownBy(rig.disk::flush).hasMessageContaining("recent writes");
    rig.disk.flush();
  }
}
