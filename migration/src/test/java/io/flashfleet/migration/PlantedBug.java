package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.Callable;
import javax.tools.ToolProvider;

/** A wrong edit to a copy of one of this module's source files. */
record PlantedBug(String file, String right, String wrong) {
  /** Compiles the bug into a directory, and returns what a test's class finds when run with it. */
  String runWith(Path directory, Class<? extends Callable<String>> test) throws Exception {
    compileInto(directory);
    URL[] classes = {directory.toUri().toURL(), locationOf(DiskHost.class), locationOf(test)};
    try (URLClassLoader loader = new URLClassLoader(classes, allButThisModule())) {
      var planted = (Callable<?>) loader.loadClass(test.getName()).getConstructor().newInstance();
      return (String) planted.call();
    }
  }

  private void compileInto(Path directory) throws IOException {
    Path original = Path.of("src/main/java/io/flashfleet/migration", file);
    String source = Files.readString(original);
    assertThat(source).as("the place for a planted bug").containsOnlyOnce(right);
    Path copy =
        Files.writeString(directory.resolve(original.getFileName()), source.replace(right, wrong));
    String classPath = System.getProperty("java.class.path");
    String[] words = {"-proc:none", "-d", directory.toString(), "-cp", classPath, copy.toString()};
    assertThat(ToolProvider.getSystemJavaCompiler().run(null, null, null, words)).isZero();
  }

  private static URL locationOf(Class<?> type) {
    return type.getProtectionDomain().getCodeSource().getLocation();
  }

  private static ClassLoader allButThisModule() {
    return new ClassLoader(PlantedBug.class.getClassLoader()) {
      @Override
      protected Class<?> loadClass(String name, boolean resolve) throws ClassNotFoundException {
        if (name.startsWith("io.flashfleet.migration.")) {
          throw new ClassNotFoundException(name);
        }
        return super.loadClass(name, resolve);
      }
    };
  }
}
