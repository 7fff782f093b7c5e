package io.flashfleet.cache;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Files;
import java.nio.file.Path;
import javax.tools.ToolProvider;

/** A wrong edit to a copy of one of the cache's source files. */
record PlantedBug(String file, String right, String wrong) {
  /** Runs a test's class on the cache with this bug, which is compiled into a directory. */
  void runWith(Path directory, Class<? extends Runnable> test)
      throws IOException, ReflectiveOperationException {
    Path original = Path.of("src/main/java/io/flashfleet/cache", file);
    String source = Files.readString(original);
    assertThat(source).as("the place for a planted bug").containsOnlyOnce(right);
    Path copy =
        Files.writeString(directory.resolve(original.getFileName()), source.replace(right, wrong));
    String classPath = System.getProperty("java.class.path");
    String[] words = {"-proc:none", "-d", directory.toString(), "-cp", classPath, copy.toString()};
    assertThat(ToolProvider.getSystemJavaCompiler().run(null, null, null, words)).isZero();

    URL[] classes = {directory.toUri().toURL(), locationOf(FlashCache.class), locationOf(test)};
    try (URLClassLoader loader = new URLClassLoader(classes, allButTheCache())) {
      ((Runnable) loader.loadClass(test.getName()).getConstructor().newInstance()).run();
    }
  }

  private static URL locationOf(Class<?> type) {
    return type.getProtectionDomain().getCodeSource().getLocation();
  }

  private static ClassLoader allButTheCache() {
    return new ClassLoader(PlantedBug.class.getClassLoader()) {
      @Override
      protected Class<?> loadClass(String name, boolean resolve) throws ClassNotFoundException {
        if (name.startsWith("io.flashfleet.cache.")) {
          throw new ClassNotFoundException(name);
        }
        return super.loadClass(name, resolve);
      }
    };
  }
}
