package io.flashfleet.cli;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.frame.Json;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.stream.Stream;

/** The outcome of a command run in this process. */
public record Cli(int status, String out, String err) {
  public static Cli attempt(Object... words) {
    var out = new StringWriter();
    var err = new StringWriter();
    String[] args = Stream.of(words).map(String::valueOf).toArray(String[]::new);
    int status = Main.run(new PrintWriter(out), new PrintWriter(err), args);
    return new Cli(status, out.toString(), err.toString());
  }

  /** Standard output, given that the command succeeded. */
  public String text() {
    assertThat(status).as(err).isZero();
    return out;
  }

  public JsonNode json() throws IOException {
    return Json.mapper().readTree(text());
  }

  /** Standard error, given that the command ended with this status. */
  public String failure(int expected) {
    assertThat(status).as(out + err).isEqualTo(expected);
    return err;
  }
}
