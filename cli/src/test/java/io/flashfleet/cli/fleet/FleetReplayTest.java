package io.flashfleet.cli.fleet;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.Cli;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class FleetReplayTest {
  @TempDir Path directory;

  /**
   * Every portion rereads 1 MiB at random, so twelve VMs need more than 10 MiB and eight do not.
   */
  @Test
  void migrationEndsTheOverloadThatAllocationCannot() throws IOException {
    var random = new Random(1);
    var trace = new StringBuilder();
    for (long request = 0; request < 15 * 5 * 1500; request++) {
      long ticks = 128_166_372_000_000_000L + request * 400_000;
      trace.append(ticks).append(",web,0,Read,").append(random.nextInt(256) * 8192);
      trace.append(",4096,1\n");
    }
    Path file = Files.writeString(directory.resolve("web.csv"), trace);
    JsonNode runs =
        Cli.attempt("replay", "fleet", file, "--flash-size=10M", "--json").json().get("runs");

    assertThat(runs.findValuesAsText("policy"))
        .containsExactly("no-allocation", "allocation", "allocation-and-migration");
    assertThat(runs.at("/1/moves")).isEmpty();
    assertThat(runs.at("/2/moves").findValuesAsText("after_window")).isNotEmpty().containsOnly("3");
    assertThat(runs.at("/2/moves").findValuesAsText("to")).containsOnly("B");
    assertThat(runs.at("/1/loads/A/4").asDouble()).isGreaterThan(1);
    assertThat(runs.at("/2/loads/A/4").asDouble()).isLessThan(0.91);
    assertThat(runs.at("/1/window_hit_ratios/4").asDouble()).isLessThan(0.9);
    assertThat(runs.at("/2/window_hit_ratios/4").asDouble()).isGreaterThan(0.97);
  }

  @Test
  void aTraceTooShortForItsWindowsNamesTheFlagsToChange() throws IOException {
    Path file = Files.writeString(directory.resolve("short.spc"), "0,0,512,R,0\n0,0,512,R,1\n");

    assertThat(Cli.attempt("replay", "fleet", file, "--flash-size=1G").err())
        .contains("a window would last 13 ms", "--portion or --windows");
  }

  @Test
  void wrongSettingsAreRefusedBeforeTheTraceIsRead() {
    assertThat(Cli.attempt("replay", "fleet", "none.csv", "--flash-size=1G", "--vms=5").failure(2))
        .contains("2 to 26 hosts");
  }
}
