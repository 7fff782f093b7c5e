package io.flashfleet.chaos.soak;

import io.flashfleet.storage.Tools;
import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.jar.JarEntry;
import java.util.jar.JarOutputStream;
import java.util.spi.ToolProvider;
import java.util.stream.Collectors;

/**
 * A copy of the product in one directory, with a cache of classes as in the packages. Starting JVMs
 * is most of a run's work, and the cache halves it. The copy also lets a build go on meanwhile.
 */
record Installation(Path directory, List<String> jars) {
  private static final String CACHE = "classes.aot";

  static Installation of(Product product, Path directory) throws IOException {
    Files.createDirectories(directory);
    List<String> jars = new ArrayList<>();
    for (Path entry : product.classPath()) {
      jars.add(jars.size() + ".jar");
      Path jar = directory.resolve(jars.getLast());
      if (Files.isDirectory(entry)) {
        pack(entry, jar);
      } else {
        Files.copy(entry, jar);
      }
    }
    jars.add("training.jar");
    packTraining(directory.resolve(jars.getLast()));
    Installation installation = new Installation(directory, jars);
    installation.writeCache();
    return installation;
  }

  private static void pack(Path classes, Path jar) throws IOException {
    String[] arguments = {"-c0Mf", jar.toString(), "-C", classes.toRealPath().toString(), "."};
    int status = ToolProvider.findFirst("jar").orElseThrow().run(System.out, System.err, arguments);
    Waits.expect(status == 0, "could not pack " + classes);
  }

  private static void packTraining(Path jar) throws IOException {
    try (JarOutputStream out = new JarOutputStream(Files.newOutputStream(jar))) {
      for (Class<?> member : Training.class.getNestMembers()) {
        String file = member.getName().replace('.', '/') + ".class";
        out.putNextEntry(new JarEntry(file));
        try (InputStream in = Training.class.getResourceAsStream("/" + file)) {
          in.transferTo(out);
        }
      }
    }
  }

  private void writeCache() throws IOException {
    Path scratch = Files.createTempDirectory("flashfleet");
    List<String> command = java("-XX:AOTCacheOutput=" + directory.resolve(CACHE));
    command.addAll(List.of(Training.class.getName(), scratch.toString()));
    try (Namespace network = Namespace.empty()) {
      Tools.run(network.enter(command).toArray());
    } finally {
      Tools.run("rm", "-r", scratch);
    }
  }

  /** The same files, as they are seen at another path. */
  Installation at(Path elsewhere) {
    return new Installation(elsewhere, jars);
  }

  /** A light JVM, since eight of them share the machine. Assertions are on. */
  List<String> java() {
    return java("-XX:AOTCache=" + directory.resolve(CACHE));
  }

  private List<String> java(String cacheOption) {
    return new ArrayList<>(
        List.of(
            Product.JDK.resolve("bin/java").toString(),
            "--enable-native-access=ALL-UNNAMED",
            "--sun-misc-unsafe-memory-access=allow",
            "-XX:-UsePerfData",
            "-XX:TieredStopAtLevel=1",
            "-XX:+UseSerialGC",
            "-XX:+ExitOnOutOfMemoryError",
            "-Xmx384m",
            "-Xmn16m",
            "-ea:io.flashfleet...",
            cacheOption,
            "-cp",
            jars.stream()
                .map(jar -> directory.resolve(jar).toString())
                .collect(Collectors.joining(File.pathSeparator))));
  }
}
