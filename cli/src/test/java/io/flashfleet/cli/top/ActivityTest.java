package io.flashfleet.cli.top;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.v1.Disk;
import io.flashfleet.v1.Migration;
import java.util.List;
import org.junit.jupiter.api.Test;

class ActivityTest {
  @Test
  void ratesCoverTheIntervalAndARestartGivesNoNegativeOnes() {
    var before =
        new Snapshot(0, null, List.of(disk("busy", 1000, 1000), disk("again", 9, 9)), List.of());
    var now =
        new Snapshot(
            2_000_000_000L,
            null,
            List.of(disk("again", 1, 1), disk("busy", 1600, 1200), disk("new\033[2J", 50, 50)),
            List.of(
                Migration.newBuilder()
                    .setDisk("new")
                    .setPhase(Migration.Phase.PHASE_WARM_UP)
                    .build(),
                Migration.newBuilder().setDisk("old").setPhase(Migration.Phase.PHASE_DONE).build(),
                Migration.newBuilder()
                    .setDisk("new")
                    .setPhase(Migration.Phase.PHASE_WARM_UP)
                    .build()));

    String text = String.join("\n", new Activity(before, now).lines(Activity.Order.IO));

    assertThat(text.replaceAll(" +", " "))
        .containsSubsequence("new warm-up", "busy 400 B 75%", "again 0 B -", "new?[2J 0 B -")
        .containsOnlyOnce("warm-up")
        .doesNotContain("old");
  }

  @Test
  void aFrameIsCutToTheTerminal() {
    assertThat(Screen.fit(List.of("x".repeat(30), "b", "c", "d"), 3, 16))
        .isEqualTo("\033[H" + "x".repeat(15) + "\033[K\n... and 3 more\033[K\n\033[J");
  }

  private static Disk disk(String name, long hitBytes, long missBytes) {
    return Disk.newBuilder()
        .setName(name)
        .setReadHitBytes(hitBytes)
        .setReadMissBytes(missBytes)
        .build();
  }
}
