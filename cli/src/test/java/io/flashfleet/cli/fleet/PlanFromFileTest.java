package io.flashfleet.cli.fleet;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.Cli;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class PlanFromFileTest {
  private static final String FLEET =
      """
      {"hosts": [
        {"name": "a", "capacity_bytes": 1000, "vms": [
          {"name": "db", "demand_bytes": 600}, {"name": "café", "demand_bytes": 350}]},
        {"name": "b", "capacity_bytes": 1000, "vms": [{"name": "web", "demand_bytes": 250}]}]}
      """;

  @TempDir Path directory;

  @Test
  void givesTheMoveWithItsReasonAndVariances() throws IOException {
    JsonNode moves = plan(FLEET.getBytes(StandardCharsets.UTF_8), "--json").json().get("moves");
    assertThat(moves).hasSize(1);
    JsonNode move = moves.get(0);
    assertThat(Stream.of("vm", "from", "to", "reason").map(field -> move.get(field).asText()))
        .containsExactly("café", "a", "b", "a is at 95%, over 90%; b will be at 60%");
    assertThat(move.get("variance_before").asDouble()).isCloseTo(0.1225, within(1e-12));
    assertThat(move.get("variance_after").asDouble()).isCloseTo(0, within(1e-12));
    assertThat(plan(FLEET.getBytes(StandardCharsets.UTF_8), "--threshold=95%").text())
        .startsWith("No host needs a move");
  }

  @Test
  void readsTheFormsInWhichFilesGetSaved() throws IOException {
    String expected = plan(FLEET.getBytes(StandardCharsets.UTF_8), "--json").text();
    List<byte[]> forms =
        List.of(
            ("\uFEFF" + FLEET.replace("\n", "\r\n")).getBytes(StandardCharsets.UTF_8),
            ("\uFEFF" + FLEET).getBytes(StandardCharsets.UTF_16LE),
            FLEET.replace("1000", "1e3").replace("600", "\"600\"").getBytes(StandardCharsets.UTF_8),
            FLEET.replace("1000", "\"1KB\"").getBytes(StandardCharsets.UTF_8));
    for (byte[] form : forms) {
      assertThat(plan(form, "--json").text()).isEqualTo(expected);
    }
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          600          | -1       | hosts[0].vms[0].demand_bytes is -1
          600          | 0.5      | hosts[0].vms[0].demand_bytes is 0.5
          600          | 1e30     | from 0 to 1024 PiB
          1000         | 0        | hosts[0].capacity_bytes must be above 0
          demand_bytes | demand   | hosts[0].vms[0] needs "demand_bytes"
          web          | db       | repeats the name "db"
          vms          | vm       | hosts[0].vms must be a list
          hosts        | Hosts    | needs the form
          ]}]}         | ]}]      | line 5
          600          | [[[[[[[[[[[[[[[[[[[[ | nesting depth
          """)
  void aMistakeIsNamedWithItsPlace(String right, String wrong, String message) throws IOException {
    byte[] text = FLEET.replace(right, wrong).getBytes(StandardCharsets.UTF_8);
    assertThat(plan(text, "--json").failure(1)).contains(message).hasLineCount(1);
  }

  private Cli plan(byte[] content, String flag) throws IOException {
    return Cli.attempt("plan", "--from", Files.write(directory.resolve("f.json"), content), flag);
  }
}
