package io.flashfleet.chaos.agent;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.ObjectMapper;
import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** {@code top}, {@code doctor} and the files in monitoring/, against a real agent and promtool. */
class MonitoringIT {
  private static final Path FILES = Path.of("..", "monitoring");

  @TempDir Path directory;

  @Test
  void theAlertsFireWhenTheyShouldAndNotBefore() {
    Tools.run("promtool", "test", "rules", FILES.resolve("alerts-test.yml"));
  }

  @Test
  void grafanasQueriesAreValid() throws IOException {
    var mapper = new ObjectMapper();
    List<Map<String, String>> rules =
        mapper.readTree(FILES.resolve("grafana.json").toFile()).findValuesAsText("expr").stream()
            .map(
                query -> Map.of("record", "query", "expr", query.replace("$__rate_interval", "1m")))
            .toList();
    Path file = directory.resolve("queries.yml");
    mapper.writeValue(
        file.toFile(), Map.of("groups", List.of(Map.of("name", "grafana", "rules", rules))));
    assertThat(Tools.run("promtool", "check", "rules", "--lint=none", file))
        .containsPattern("[1-9]\\d rules found");
  }

  @Test
  void aRunningAgentIsSeenByEachTool() throws IOException {
    try (AgentProcess agent = AgentProcess.in(directory, "a").imageRoot(directory).start()) {
      Path image = Files.write(directory.resolve("web.raw"), new byte[1 << 20]);
      agent.attach("web", image, "--mode=write-back", "--cleaning=off");
      Tools.run("qemu-io", "-f", "raw", "-c", "write 0 64k", agent.nbdUri("web"));

      String text =
          Files.readString(FILES.resolve("alerts.yml"))
              + Files.readString(FILES.resolve("grafana.json"));
      // The other series are the coordinator's, or exist only during a migration.
      assertThat(agent.metrics())
          .contains(
              Pattern.compile("flashfleet_(?!fleet|coordinator|migration)\\w+")
                  .matcher(text)
                  .results()
                  .map(MatchResult::group)
                  .toList());

      assertThat(agent.cli("top", "--count=1", "--interval=100ms"))
          .containsPattern("web .* 64(\\.0)? KiB .* write-back +owned +a");

      Path config =
          Files.writeString(
              directory.resolve("agent.yaml"), "admin-socket: " + agent.adminSocket());
      Object[] doctor = {
        "doctor", "--agent-config", config, "--qemu-user=root", "--hooks-dir", directory
      };
      assertThat(Flashfleet.attemptHere(doctor).out())
          .containsPattern("ok +agent +a runs")
          .containsPattern("ok +zookeeper")
          .contains(agent.flash().toString(), "-> Run `flashfleet hook install`");
      agent.kill();
      assertThat(Flashfleet.attemptHere(doctor).status()).isEqualTo(1);
    }
  }
}
