package io.flashfleet.cli.replay;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.Cli;
import io.flashfleet.storage.file.RawImage;
import io.flashfleet.storage.nbd.NbdServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.SequencedSet;
import java.util.SplittableRandom;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ReplayCommandTest {
  private record Request(int volume, boolean isWrite, long offset, int length) {}

  @TempDir Path directory;

  @Test
  void plainLruCountsExactlyAsAModelDoes() throws IOException {
    List<Request> requests = randomRequests();
    SequencedSet<Long> cache = new LinkedHashSet<>();
    long touches = 0;
    long hits = 0;
    long writes = 0;
    for (Request request : requests) {
      long last = (request.offset() + request.length() - 1) / 4096;
      for (long block = request.offset() / 4096; block <= last; block++, touches++) {
        boolean isHit = cache.remove(2 * block + request.volume());
        cache.add(2 * block + request.volume());
        hits += isHit ? 1 : 0;
        writes += !isHit || request.isWrite() ? 1 : 0;
        if (cache.size() > 1024) {
          cache.removeFirst();
        }
      }
    }
    JsonNode report =
        replay(
                trace("t.csv", requests),
                "--flash-size=4M",
                "--policy=lru",
                "--admit-after=0",
                "--json")
            .json();
    assertThat(report.get("block_touches").longValue()).isEqualTo(touches);
    assertThat(report.get("hit_ratio").doubleValue()).isEqualTo((double) hits / touches);
    assertThat(report.get("flash_write_ratio").doubleValue()).isEqualTo((double) writes / touches);
  }

  @Test
  void theRecommendedSizeGetsNearlyAllTheHits() throws IOException {
    Path trace = trace("t.csv", randomRequests());
    JsonNode ample = replay(trace, "--flash-size=1T", "--admit-after=0", "--json").json();
    long size = ample.get("recommended_flash_bytes").longValue();
    JsonNode runs =
        replay(
                trace,
                "--flash-size=" + size + "," + size / 2,
                "--policy=lru",
                "--admit-after=0",
                "--json")
            .json()
            .get("runs");
    double wanted = 0.94 * ample.get("hit_ratio").doubleValue();
    assertThat(runs.get(0).get("hit_ratio").doubleValue()).isGreaterThan(wanted);
    assertThat(runs.get(1).get("hit_ratio").doubleValue()).isLessThan(wanted);
  }

  @Test
  void thePageIsSelfContainedAndKeepsNamesAsText() throws IOException {
    Path page = directory.resolve("report.html");
    Path trace = trace("<img src='x'>.csv", randomRequests());
    Cli outcome = replay(trace, "--flash-size=4M", "--policy=t-clock,lru", "--html", page);
    assertThat(outcome.out()).contains("t-clock", "lru", "16.0 MiB", "Recommended flash size");
    assertThat(Files.readString(page))
        .contains("Hit ratio against flash size", "Shares", "predicted", "<polyline")
        .contains("&lt;img src=&#39;x&#39;&gt;")
        .doesNotContain("<img", "<script", "<link", "http:", "https:", "NaN");
  }

  @ParameterizedTest
  @CsvSource({
    "2, --json, give --flash-size",
    "2, --flash-size=1K, from 4KiB",
    "2, --flash-size=1M --policy=arc, is not one of",
    "2, --flash-size=1M --demand-window=1ms, demand window",
    "2, --flash-size=1M --overwrite, needs --nbd",
    "2, --flash-size=1M --nbd=x, cannot go with --nbd",
    "1, --flash-size=1M missing.csv, no such file",
    "1, --flash-size=1M --format=spc, line 1",
    "1, --flash-size=1M --html=TRACE, would overwrite the trace"
  })
  void misuseIsExplained(int status, String flags, String message) throws IOException {
    Path trace = trace("t.csv", List.of(new Request(0, true, 0, 512)));
    Cli outcome = replay(trace, (Object[]) flags.replace("TRACE", trace.toString()).split(" "));
    assertThat(outcome.status()).isEqualTo(status);
    assertThat(outcome.err()).contains(message).doesNotContain("Exception");
  }

  @Test
  void aLiveExportIsWrittenOnlyWhenAsked() throws IOException {
    Path file = Files.write(directory.resolve("disk.raw"), new byte[1 << 20]);
    Path trace =
        trace(
            "t.csv",
            List.of(
                new Request(0, true, 4096, 4096), new Request(0, false, (1 << 20) - 512, 1024)));
    try (RawImage image = RawImage.open(file, true);
        NbdServer server = NbdServer.listen(directory.resolve("nbd.sock"), null, 0600)) {
      server.export("disk", image);
      String uri = server.uri("disk");
      assertThat(replay(trace, "--nbd", uri).err()).contains("--wrap");
      JsonNode readOnly = replay(trace, "--nbd", uri, "--wrap", "--json").json();
      assertThat(readOnly.at("/reads/bytes").longValue()).isEqualTo(1024);
      assertThat(readOnly.get("skipped_writes").longValue()).isEqualTo(1);
      assertThat(Files.readAllBytes(file)).isEqualTo(new byte[1 << 20]);
      assertThat(replay(trace, "--nbd", uri, "--wrap", "--overwrite", "--speed=9").status())
          .isZero();
    }
    byte[] content = Files.readAllBytes(file);
    assertThat(Arrays.mismatch(content, new byte[1 << 20])).isEqualTo(4096);
    assertThat(Arrays.copyOfRange(content, 8192, 1 << 20)).isEqualTo(new byte[(1 << 20) - 8192]);
  }

  private static List<Request> randomRequests() {
    SplittableRandom random = new SplittableRandom(1);
    return Stream.generate(
            () ->
                new Request(
                    random.nextInt(2),
                    random.nextBoolean(),
                    512 * random.nextLong(20_000),
                    512 * random.nextInt(1, 40)))
        .limit(10_000)
        .toList();
  }

  /** Writes an MSR trace with ten requests a second. */
  private Path trace(String name, List<Request> requests) throws IOException {
    List<String> lines = new ArrayList<>();
    for (Request r : requests) {
      String type = r.isWrite() ? "Write" : "Read";
      lines.add(
          "%d,h,%d,%s,%d,%d,1"
              .formatted(lines.size() * 1_000_000L, r.volume(), type, r.offset(), r.length()));
    }
    return Files.write(directory.resolve(name), lines);
  }

  private static Cli replay(Path trace, Object... flags) {
    return Cli.attempt(Stream.concat(Stream.of("replay", trace), Stream.of(flags)).toArray());
  }
}
