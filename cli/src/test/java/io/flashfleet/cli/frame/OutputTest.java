package io.flashfleet.cli.frame;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.Migration;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.List;
import org.junit.jupiter.api.Test;

class OutputTest {
  private final StringWriter text = new StringWriter();

  @Test
  void jsonHasEveryFieldAndItsNumbersAreNumbers() throws IOException {
    record Report(Migration.Strategy chosenStrategy, List<Disk> disks) {}
    Disk disk =
        Disk.newBuilder().setMode(Disk.Mode.MODE_WRITE_BACK).setCachedBytes(1L << 40).build();

    Json.print(
        new PrintWriter(text), new Report(Migration.Strategy.STRATEGY_ON_DEMAND, List.of(disk)));

    JsonNode json = Json.mapper().readTree(text.toString());
    assertThat(json.at("/chosen_strategy").textValue()).isEqualTo("on-demand");
    assertThat(json.at("/disks/0/mode").textValue()).isEqualTo("write-back");
    assertThat(json.at("/disks/0/cached_bytes").longValue()).isEqualTo(1L << 40);
    assertThat(json.at("/disks/0/dirty_bytes").isNumber()).isTrue();
    assertThat(json.at("/disks/0/problem").isNull()).isTrue();
  }

  @Test
  void tablesAlignAndDefuseControlCharacters() {
    new Table("NAME", "MODE")
        .row("a\033[2Jb", Disk.Mode.MODE_WRITE_BACK)
        .print(new PrintWriter(text));
    assertThat(text).hasToString("NAME    MODE\na?[2Jb  write-back\n");
  }

  @Test
  void aBarShowsShareRateAndTimeLeft() {
    assertThat(ProgressBar.render(1 << 20, 4 << 20, 1 << 20))
        .isEqualTo("[######------------------]  25%  1.0 MiB of 4.0 MiB, 1.0 MiB/s, 3s left");
  }
}
