package io.flashfleet.chaos.formats;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Starts a fleet on what the first release left when it was killed: flash, state directories,
 * claims, a roster and ZooKeeper's data, with one disk half moved and one on a replica.
 */
class StoredFleetIT {
  private static final Path SAMPLES = Path.of("src", "test", "samples").toAbsolutePath();

  @TempDir Path directory;

  @Test
  void version1LosesNoWriteAndNoDecision() throws IOException {
    Tools.require(Tools.attempt("unshare", "--mount", "--net", "true").status() == 0, "namespaces");
    Tools.run(
        "unshare",
        "--mount",
        "--net",
        SAMPLES.resolve("fleet.sh"),
        "check",
        Flashfleet.launcher(),
        SAMPLES.resolve("1/fleet.tar.gz"),
        directory);

    JsonNode disk = answer("clone.json");
    assertThat(disk.get("mode").asText()).isEqualTo("write-back");
    assertThat(disk.get("weight").asInt()).isEqualTo(300);
    assertThat(disk.get("dirty_bytes").asLong()).isPositive();
    JsonNode host = answer("fleet.json").at("/hosts/0");
    assertThat(host.get("rule").asText()).isEqualTo("cordoned");
    assertThat(host.get("vms"))
        .filteredOn(vm -> vm.get("pinned").asBoolean())
        .extracting(vm -> vm.get("name").asText())
        .containsExactly("disk:clone");
    assertThat(directory.resolve("logs/events.txt")).content().contains("Pinned disk:clone");
  }

  private JsonNode answer(String file) throws IOException {
    return new ObjectMapper().readTree(directory.resolve("logs").resolve(file).toFile());
  }
}
