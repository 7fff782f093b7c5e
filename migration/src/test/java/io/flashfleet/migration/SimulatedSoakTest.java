package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.SimulatedSoak.Tally;
import io.flashfleet.migration.SoakRun.Kind;
import io.flashfleet.storage.ImageFormat;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;

/** A short soak, and the way in which the soak counts. */
class SimulatedSoakTest extends ReplicaWorlds {
  @Test
  void goesOnUntilItHasItsCrashesAndReportsThem() {
    var report = new ByteArrayOutputStream();
    Map<Kind, Tally> tallies =
        SimulatedSoak.soak(0, 300, new PrintStream(report, true, StandardCharsets.UTF_8));

    Tally total = tallies.values().stream().reduce(Tally::plus).orElseThrow();
    assertThat(tallies).containsOnlyKeys(Kind.values());
    assertThat(total.crashes()).isBetween(300L, 320L);
    assertThat(report.toString(StandardCharsets.UTF_8))
        .contains("%d crashes, with seeds 0 to %d,".formatted(total.crashes(), total.runs() - 1));
  }

  @Test
  void countsOnlyCrashesOfHostsThatHoldTheDiskAndEachOfThoseOnce() throws IOException {
    assertThat(countAfter(Fault.CUT_LINK.strike)).containsExactly(0, 0);
    assertThat(countAfter(world -> world.c.crash(0, true))).containsExactly(0, 0);
    assertThat(countAfter(world -> world.a.crash(0, false))).containsExactly(1, 0);
    assertThat(countAfter(Fault.CUT_ALL_POWER.strike)).containsExactly(0, 1);
    assertThat(countAfter(world -> world.a.switchOff())).containsExactly(0, 1);
  }

  /** Returns the kills and the power cuts, with the disk on a and expected on b. */
  private static int[] countAfter(Consumer<World> fault) throws IOException {
    World world = new World(0, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_BACK);
    world.b.host.expect(World.DISK, MoveOptions.DEFAULTS);
    world.breakNow(fault);
    world.heal();
    world.breakNow(_ -> {});
    world.heal();
    return new int[] {world.crashes.kills(), world.crashes.powerCuts()};
  }
}
