package io.flashfleet.chaos.agent;

import static org.awaitility.Awaitility.await;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;

/** An outside program that runs beside a test, and is killed with it. */
public record Background(Process process) implements AutoCloseable {
  public static Background start(Object... command) throws IOException {
    String[] words = Arrays.stream(command).map(String::valueOf).toArray(String[]::new);
    words[0] = Tools.find(words[0]);
    return new Background(
        new ProcessBuilder(words)
            .redirectErrorStream(true)
            .redirectOutput(ProcessBuilder.Redirect.DISCARD)
            .start());
  }

  /** Serves a file with nbdkit, and returns once it listens. */
  public static Background nbdkit(Path socket, Path image) throws IOException {
    Path ready = Path.of(socket + ".pid");
    Files.deleteIfExists(ready);
    Files.deleteIfExists(socket);
    Background server = start("nbdkit", "-f", "-U", socket, "-P", ready, "file", image);
    await().until(() -> Files.exists(ready));
    return server;
  }

  @Override
  public void close() {
    process.destroyForcibly().onExit().join();
  }
}
