package io.flashfleet.chaos.soak;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Properties;
import org.testcontainers.utility.TestcontainersConfiguration;

/**
 * A Docker engine for this process alone, so that no rule or container touches the machine's own.
 * Testcontainers keeps its first engine for good, so this one lasts as long as the process.
 */
final class Engine {
  private static Namespace running;

  private Engine() {}

  /** Starts the engine if need be, and returns the namespace of its networks. */
  static synchronized Namespace start() throws IOException {
    if (running != null) {
      return running;
    }
    Tools.find("dockerd");
    Tools.require(
        Boolean.parseBoolean(System.getenv("TESTCONTAINERS_RYUK_DISABLED")),
        "TESTCONTAINERS_RYUK_DISABLED=true");
    Path home = Files.createTempDirectory("flashfleet-engine");
    String script;
    try (InputStream in = Engine.class.getResourceAsStream("engine.sh")) {
      script = new String(in.readAllBytes(), UTF_8);
    }
    Namespace engine =
        new Namespace(
            List.of("--pid", "--kill-child", "--mount-proc", "bash", "-c", script, "-", "" + home));
    new Waits()
        .retry(
            "the Docker engine to start",
            () -> {
              String log = Files.readString(home.resolve("log"));
              if (log.contains("failed to start daemon")) {
                throw new AssertionError(log);
              }
              Waits.expect(log.contains("API listen on"), log);
            });
    Properties settings = TestcontainersConfiguration.getInstance().getUserProperties();
    settings.setProperty("tc.host", "unix://" + home.resolve("docker.sock"));
    settings.setProperty("checks.disable", "true");
    running = engine;
    return engine;
  }
}
