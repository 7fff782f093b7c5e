package io.flashfleet.storage;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;

/**
 * Runs a Jazzer target for a fixed number of inputs, from a fixed seed, in a JVM of its own. A
 * small heap and a limit per input turn unbounded allocation and endless loops into failures.
 *
 * <p>For a long campaign, multiply the runs with {@code -Dfuzz.factor=1000} and vary {@code
 * -Dfuzz.seed}.
 */
public final class Fuzzer {
  private Fuzzer() {}

  /**
   * Fails, showing the input, if the target throws.
   *
   * @param target a public class with {@code public static void fuzzerTestOneInput(byte[])}; only
   *     classes in its package are instrumented
   */
  public static void run(Class<?> target, int runs, List<byte[]> seeds) throws IOException {
    Path directory = Files.createTempDirectory("flashfleet-fuzz");
    try {
      Path corpus = Files.createDirectory(directory.resolve("corpus"));
      for (int i = 0; i < seeds.size(); i++) {
        Files.write(corpus.resolve("seed-" + i), seeds.get(i));
      }
      Tools.Result result =
          Tools.attempt(
              Path.of(System.getProperty("java.home"), "bin", "java"),
              "-Xmx256m",
              "-XX:+UseSerialGC",
              "-XX:TieredStopAtLevel=1",
              "-XX:+EnableDynamicAgentLoading",
              "--enable-native-access=ALL-UNNAMED",
              "--sun-misc-unsafe-memory-access=allow",
              "-cp",
              System.getProperty("java.class.path"),
              "com.code_intelligence.jazzer.Jazzer",
              "--target_class=" + target.getName(),
              "--instrumentation_includes=" + target.getPackageName() + ".**",
              "--custom_hook_includes=" + target.getPackageName() + ".**",
              "--reproducer_path=" + directory,
              "-artifact_prefix=" + directory + "/",
              "-runs=" + runs * Long.getLong("fuzz.factor", 1),
              "-seed=" + Long.getLong("fuzz.seed", 1),
              "-timeout=60",
              corpus);
      if (result.status() != 0 || !result.err().contains("DONE")) {
        throw new AssertionError(target.getName() + " failed:\n" + result.out() + result.err());
      }
      if (!result.err().contains("Instrumented " + target.getName())) {
        throw new AssertionError("Jazzer ran without coverage:\n" + result.err());
      }
    } finally {
      try (Stream<Path> files = Files.walk(directory)) {
        for (Path file : files.sorted(Comparator.reverseOrder()).toList()) {
          Files.delete(file);
        }
      }
    }
  }
}
