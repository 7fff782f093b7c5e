package io.flashfleet.storage;

import static org.assertj.core.api.Assertions.assertThat;

import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.Callable;
import javax.tools.ToolProvider;

/** A wrong edit to a copy of a source file, which is named from the package of {@code root}. */
public record PlantedBug(Class<?> root, String file, String right, String wrong) {
  /** Compiles the bug into a directory, and returns what a test's class gives when run with it. */
  public Object runWith(Path directory, Class<? extends Callable<?>> test) throws Exception {
    Path original = Path.of("src/main/java", root.getPackageName().replace('.', '/'), file);
    String source = Files.readString(original);
    assertThat(source).as("the place for a planted bug").containsOnlyOnce(right);
    Path copy =
        Files.writeString(directory.resolve(original.getFileName()), source.replace(right, wrong));
    String classPath = System.getProperty("java.class.path");
    String[] words = {"-proc:none", "-d", directory.toString(), "-cp", classPath, copy.toString()};
    assertThat(ToolProvider.getSystemJavaCompiler().run(null, null, null, words)).isZero();

    URL[] classes = {directory.toUri().toURL(), locationOf(root), locationOf(test)};
    try (URLClassLoader loader = new URLClassLoader(classes, allButTheModule())) {
      return ((Callable<?>) loader.loadClass(test.getName()).getConstructor().newInstance()).call();
    }
  }

  private static URL locationOf(Class<?> type) {
    return type.getProtectionDomain().getCodeSource().getLocation();
  }

  private ClassLoader allButTheModule() {
    return new ClassLoader(PlantedBug.class.getClassLoader()) {
      @Override
      protected Class<?> loadClass(String name, boolean resolve) throws ClassNotFoundException {
        if (name.startsWith(root.getPackageName() + ".")) {
          throw new ClassNotFoundException(name);
        }
        return super.loadClass(name, resolve);
      }
    };
  }
}
