package io.flashfleet.chaos.soak;

import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The jars that the daemons run: those of this build, with their libraries. */
record Product(List<Path> classPath) {
  static final Path JDK = Path.of(System.getProperty("java.home"));

  private static final Pattern ONLY_FOR_TESTS =
      Pattern.compile(
          "^(junit|jazzer|assertj|jqwik|archunit|awaitility|testcontainers|docker-java"
              + "|byte-buddy|test-classes)|-tests\\.jar$");

  static Product built() {
    return new Product(
        Arrays.stream(System.getProperty("java.class.path").split(File.pathSeparator))
            .map(Path::of)
            .filter(Files::exists)
            .filter(entry -> !ONLY_FOR_TESTS.matcher(entry.getFileName().toString()).find())
            .toList());
  }

  /** This product, but with the classes of a directory in place of its own. */
  Product patchedBy(Path classes) {
    return new Product(Stream.concat(Stream.of(classes), classPath.stream()).toList());
  }

  String joined() {
    return classPath.stream().map(Path::toString).collect(Collectors.joining(File.pathSeparator));
  }
}
