package io.flashfleet.chaos.release;

import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;

/** A released commit, as {@code bin/build-releases} has built it from git history. */
record Released(String commit) {
  /** For {@code @MethodSource}. */
  static final String ALL = "io.flashfleet.chaos.release.Released#all";

  static Stream<Released> all() throws IOException {
    return Files.readAllLines(checkout().resolve("config/releases")).stream()
        .filter(line -> !line.startsWith("#"))
        .map(Released::new);
  }

  static Path checkout() {
    return Path.of(Flashfleet.launcher()).getParent().getParent();
  }

  Path directory() {
    Path directory = Flashfleet.userCache().resolve("releases").resolve(commit);
    Tools.require(
        Files.exists(directory.resolve("cli/target/flashfleet.jar")),
        "a build of " + commit + " (run bin/build-releases)");
    return directory;
  }

  String launcher() {
    return directory().resolve("bin/flashfleet").toString();
  }

  /** Runs the released command, which must succeed, and returns its standard output. */
  String run(Object... args) {
    return Tools.run(Stream.concat(Stream.of(launcher()), Stream.of(args)).toArray());
  }

  /** The jars of a built checkout: Flashfleet's own, or else its libraries. */
  static List<Path> jars(Path checkout, boolean own) {
    try (Stream<Path> libraries = Files.list(checkout.resolve("cli/target/lib"))) {
      return Stream.concat(Stream.of(checkout.resolve("cli/target/flashfleet.jar")), libraries)
          .filter(jar -> jar.getFileName().toString().startsWith("flashfleet") == own)
          .toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public String toString() {
    return commit.substring(0, 7);
  }
}
