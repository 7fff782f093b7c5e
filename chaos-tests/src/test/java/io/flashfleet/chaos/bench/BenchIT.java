package io.flashfleet.chaos.bench;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import javax.xml.parsers.DocumentBuilderFactory;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Keeps the benchmark harness working. It checks the reports' arithmetic, never a speed. */
class BenchIT {
  @Test
  void partsRunAndFailApartAndAreReportedTogether(@TempDir Path directory) throws Exception {
    Path scratch = Files.createDirectory(directory.resolve("scratch"));
    assertThatThrownBy(() -> measure(scratch, directory, "traces", "index"))
        .hasMessageContaining("name at least one trace");
    String markdown = measure(scratch, directory, "write-buffered");

    JsonNode results = read(directory.resolve("targets.json")).get("results");
    assertThat(results.findValuesAsText("part")).startsWith("write-buffered", "index");
    JsonNode row = results.get(0);
    double ours = row.at("/samples/Flashfleet/0/iops").asDouble();
    double theirs = row.at("/samples/nbdkit's cache filter/0/iops").asDouble();
    assertThat(ours).isPositive();
    assertThat(row.at("/ratios/0/median").asDouble()).isEqualTo(ours / theirs);
    assertThat(row.at("/verdicts/0/met").asBoolean()).isEqualTo(ours / theirs >= 1.2);
    assertThat(markdown)
        .contains("| Flashfleet |", "the target is at least 1.2", "Not measured: name");
    var parser = DocumentBuilderFactory.newInstance().newDocumentBuilder();
    assertThat(parser.parse(directory.resolve("targets.svg").toFile()).getDocumentElement())
        .satisfies(svg -> assertThat(svg.getTextContent()).contains("against nbdkit"));
    assertThat(scratch).isEmptyDirectory();
  }

  private static String measure(Path scratch, Path output, String... parts) throws Exception {
    String launcher = "FLASHFLEET_LAUNCHER=" + System.getProperty("flashfleet.launcher");
    List<Object> words = new ArrayList<>(List.of("env", launcher, "../bench/run", "targets"));
    words.addAll(List.of(parts));
    words.addAll(List.of("--merge", "--seconds=0.2", "--rounds=1", "--size=8M", "--cached=16M"));
    words.addAll(List.of("--dir=" + scratch, "--output=" + output));
    return Tools.run(words.toArray());
  }

  private static JsonNode read(Path file) throws IOException {
    return new ObjectMapper().readTree(file.toFile());
  }
}
