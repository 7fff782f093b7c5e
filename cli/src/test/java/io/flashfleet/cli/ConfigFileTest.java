package io.flashfleet.cli;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.frame.Json;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class ConfigFileTest {
  private static final String SAMPLE =
      """
      name: 007
      flash: /mnt/flash  # café
      flash-size: 4GiB
      flash-io: buffered
      socket-mode: 0640
      state-dir: state
      image-root: [/srv/a, /srv/b]
      insecure: yes
      label:
        rack: 12
      """;

  @TempDir Path dir;

  @ParameterizedTest
  @ValueSource(strings = {"UTF-8", "UTF-16LE", "UTF-16BE"})
  void valuesAreWhatWasTypedWhateverEditorSavedThem(String charset) throws IOException {
    String text = "\uFEFF" + SAMPLE.replace("\n", "\r\n").replace("name: ", "name:\u00a0");
    JsonNode settings = settings(check(text.getBytes(Charset.forName(charset))));

    assertThat(settings.get("name").asText()).isEqualTo("007");
    assertThat(settings.get("flash-size").longValue()).isEqualTo(4L << 30);
    assertThat(settings.get("flash-io").asText()).isEqualTo("buffered");
    assertThat(settings.get("socket-mode").asText()).isEqualTo("0640");
    assertThat(settings.get("state-dir").asText()).isEqualTo(dir.resolve("state").toString());
    assertThat(settings.get("image-root")).hasToString("[\"/srv/a\",\"/srv/b\"]");
    assertThat(settings.get("insecure").booleanValue()).isTrue();
    assertThat(settings.get("label")).hasToString("{\"rack\":\"12\"}");
  }

  @Test
  void aFlagReplacesItsKey() throws IOException {
    byte[] text = SAMPLE.getBytes(StandardCharsets.UTF_8);
    JsonNode settings = settings(check(text, "--name=other", "--image-root", "/srv/c"));

    assertThat(settings.get("name").asText()).isEqualTo("other");
    assertThat(settings.get("image-root")).hasToString("[\"/srv/c\"]");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          colour: red            | line 2: colour: unknown key
          flash_size: 1G         | line 2: flash_size: unknown key. Did you mean flash-size?
          image-roots: [/a]      | Did you mean image-root?
          flash: /again          | line 2: flash: given twice
          flash-size: large      | line 2: flash-size: 'large' is not a size
          flash-size: 1,5G       | line 2: flash-size: '1,5G' is not a size
          flash-io: fast         | line 2: flash-io: 'fast' is not one of direct, buffered
          http: 9100             | line 2: http: '9100' is not an address
          name: a/b              | line 2: name: 'a/b' cannot be a name
          insecure: perhaps      | line 2: insecure: write true or false
          name: [a, b]           | line 2: name: takes one value
          name: {a: b}           | line 2: name: takes a plain value
          name:                  | line 2: name: has no value
          name: a: b             | line 2: not YAML
          --- {name: a}          | line 2: expected one document
          """)
  void aMistakeIsRefusedWithItsLine(String line, String reason) throws IOException {
    assertRefused(check(("flash: /f\n" + line).getBytes(StandardCharsets.UTF_8)), reason);
  }

  @Test
  void whatIsNotAConfigIsRefused() throws IOException {
    assertRefused(check(SAMPLE.getBytes(StandardCharsets.ISO_8859_1)), "Save it as UTF-8");
    assertRefused(check(new byte[1 << 20]), "over 256 KiB");
    assertRefused(check(("name: " + "[".repeat(5000)).getBytes(StandardCharsets.UTF_8)), "Depth");
    assertRefused(Cli.attempt("agent", "--check", "--config", dir + "/none"), "does not exist");
  }

  private Cli check(byte[] contents, String... flags) throws IOException {
    Path file = Files.write(dir.resolve("agent.yaml"), contents);
    Stream<String> command = Stream.of("agent", "--check", "--config", file.toString());
    return Cli.attempt(Stream.concat(command, Stream.of(flags)).toArray());
  }

  private static JsonNode settings(Cli outcome) throws IOException {
    assertThat(outcome.err()).isEmpty();
    return Json.mapper().readTree(outcome.out());
  }

  private void assertRefused(Cli outcome, String reason) {
    assertThat(outcome.status()).isEqualTo(2);
    assertThat(outcome.err()).contains(dir.toString(), reason).doesNotContain("\tat ");
  }
}
