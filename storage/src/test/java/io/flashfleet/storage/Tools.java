package io.flashfleet.storage;

import static org.junit.jupiter.api.Assumptions.assumeTrue;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.TimeUnit;

/** Runs the outside programs that judge the product. */
public final class Tools {
  private static final int TIMEOUT_SECONDS = 180;

  /** How a program ended. */
  public record Result(int status, String out, String err) {}

  private Tools() {}

  /** Skips the test if a need is unmet, except in CI, where that fails it. */
  public static void require(boolean met, String need) {
    if (!met && "true".equals(System.getenv("CI"))) {
      throw new AssertionError("this test needs " + need);
    }
    assumeTrue(met, "this test needs " + need);
  }

  /** Finds a program on the path or in the system directories. */
  public static String find(String program) {
    List<Path> found =
        Arrays.stream((System.getenv("PATH") + ":/usr/sbin:/sbin").split(":"))
            .map(directory -> Path.of(directory).resolve(program))
            .filter(Files::isExecutable)
            .toList();
    require(!found.isEmpty(), program);
    return found.getFirst().toString();
  }

  /** Runs a program that must succeed, and returns its standard output. */
  public static String run(Object... command) {
    Result result = attempt(command);
    if (result.status() != 0) {
      throw new AssertionError(Arrays.toString(command) + " gave " + result);
    }
    return result.out();
  }

  /** Runs a program that may fail. */
  public static Result attempt(Object... command) {
    String[] words = Arrays.stream(command).map(String::valueOf).toArray(String[]::new);
    words[0] = find(words[0]);
    try {
      Path out = Files.createTempFile("flashfleet", ".out");
      Path err = Files.createTempFile("flashfleet", ".err");
      try {
        ProcessBuilder builder = new ProcessBuilder(words);
        int status = await(builder.redirectOutput(out.toFile()).redirectError(err.toFile()));
        return new Result(
            status, new String(Files.readAllBytes(out)), new String(Files.readAllBytes(err)));
      } finally {
        Files.delete(out);
        Files.delete(err);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static int await(ProcessBuilder builder) throws IOException {
    Process process = builder.start();
    try {
      process.getOutputStream().close();
      if (!process.waitFor(TIMEOUT_SECONDS, TimeUnit.SECONDS)) {
        throw new AssertionError(builder.command() + " did not end");
      }
      return process.exitValue();
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new AssertionError(e);
    } finally {
      process.destroyForcibly();
    }
  }
}
