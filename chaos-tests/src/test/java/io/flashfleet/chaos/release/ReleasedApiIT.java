package io.flashfleet.chaos.release;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Descriptors.Descriptor;
import com.google.protobuf.Descriptors.EnumDescriptor;
import com.google.protobuf.Descriptors.FileDescriptor;
import java.io.IOException;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.file.FileSystems;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.jar.JarFile;
import java.util.stream.Stream;
import javassist.ClassPool;
import javassist.CtClass;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;
import picocli.CommandLine;

/** Programs written against a release keep working: its classes, commands, flags and gRPC stay. */
class ReleasedApiIT {
  private static final List<Path> JARS = Released.jars(Released.checkout(), true);

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void noPublicTypeOrMemberBreaks(Released release) {
    assertThat(breaks(release, JARS)).isEmpty();
  }

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void aRemovedMethodIsFoundOut(Released release, @TempDir Path dir) throws Exception {
    List<Path> damaged = new ArrayList<>(JARS);
    Path cache = JARS.stream().filter(jar -> jar.toString().contains("-cache-")).findAny().get();
    Path copy = Files.copy(cache, dir.resolve("cache.jar"));
    damaged.set(damaged.indexOf(cache), copy);
    CtClass options = new ClassPool(true).get("io.flashfleet.cache.DiskOptions");
    options.removeMethod(options.getDeclaredMethod("withMode"));
    try (var zip = FileSystems.newFileSystem(copy)) {
      Files.write(zip.getPath("io/flashfleet/cache/DiskOptions.class"), options.toBytecode());
    }

    assertThat(breaks(release, damaged))
        .contains("io.flashfleet.cache.DiskOptions.withMode: METHOD_REMOVED");
  }

  private static List<String> breaks(Released release, List<Path> jars) {
    List<Path> libraries =
        Stream.of(Released.checkout(), release.directory())
            .flatMap(checkout -> Released.jars(checkout, false).stream())
            .toList();
    return ApiBreaks.between(Released.jars(release.directory(), true), jars, libraries);
  }

  /** Config keys are the flags of their command. */
  @ParameterizedTest
  @MethodSource(Released.ALL)
  void everyCommandAndFlagStays(Released release) throws Exception {
    List<String> released = flagsIn(Released.jars(release.directory(), true));

    assertThat(released).contains("flashfleet disk attach --mode");
    assertThat(flagsIn(JARS)).containsAll(released);
  }

  private static List<String> flagsIn(List<Path> jars) throws Exception {
    try (URLClassLoader loader = loaderOf(jars)) {
      Class<?> main = loader.loadClass("io.flashfleet.cli.Main");
      return flagsOf((CommandLine) main.getMethod("withEveryCommand").invoke(null)).toList();
    }
  }

  private static Stream<String> flagsOf(CommandLine command) {
    String name = command.getCommandSpec().qualifiedName();
    return Stream.concat(
        command.getCommandSpec().optionsMap().keySet().stream().map(flag -> name + " " + flag),
        command.getSubcommands().values().stream().flatMap(ReleasedApiIT::flagsOf));
  }

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void everyRpcAndFieldKeepsItsNumberAndType(Released release) throws Exception {
    List<String> released = contractIn(Released.jars(release.directory(), true));

    assertThat(released).contains("flashfleet.v1.Disk.clients = 10 TYPE_INT32  false");
    assertThat(contractIn(JARS)).containsAll(released);
  }

  private static List<String> contractIn(List<Path> jars) throws Exception {
    List<String> lines = new ArrayList<>();
    Path proto = jars.stream().filter(jar -> jar.toString().contains("-proto-")).findAny().get();
    try (URLClassLoader loader = loaderOf(jars);
        JarFile jar = new JarFile(proto.toFile())) {
      for (String entry : jar.stream().map(Object::toString).toList()) {
        if (entry.matches("io/flashfleet/[^$]*(?<!Grpc|OrBuilder)\\.class")
            && loader
                    .loadClass(entry.replace(".class", "").replace('/', '.'))
                    .getMethod("getDescriptor")
                    .invoke(null)
                instanceof FileDescriptor file) {
          describe(file, lines);
        }
      }
    }
    return lines;
  }

  private static void describe(FileDescriptor file, List<String> lines) {
    file.getServices().stream()
        .flatMap(service -> service.getMethods().stream())
        .forEach(
            rpc ->
                lines.add(
                    "%s %s %s %s %s"
                        .formatted(
                            rpc.getFullName(),
                            rpc.getInputType().getFullName(),
                            rpc.isClientStreaming(),
                            rpc.getOutputType().getFullName(),
                            rpc.isServerStreaming())));
    file.getEnumTypes().forEach(type -> describe(type, lines));
    file.getMessageTypes().forEach(type -> describe(type, lines));
  }

  private static void describe(Descriptor message, List<String> lines) {
    for (var field : message.getFields()) {
      lines.add(
          "%s = %d %s %s %s"
              .formatted(
                  field.getFullName(),
                  field.getNumber(),
                  field.toProto().getType(),
                  field.toProto().getTypeName(),
                  field.isRepeated()));
    }
    message.getEnumTypes().forEach(type -> describe(type, lines));
    message.getNestedTypes().forEach(type -> describe(type, lines));
  }

  private static void describe(EnumDescriptor type, List<String> lines) {
    type.getValues().forEach(value -> lines.add(value.getFullName() + " = " + value.getNumber()));
  }

  /** Takes Flashfleet's classes from the jars, and shares the libraries with this test. */
  private static URLClassLoader loaderOf(List<Path> jars) throws IOException {
    List<URL> urls = new ArrayList<>();
    for (Path jar : jars) {
      urls.add(jar.toUri().toURL());
    }
    ClassLoader libraries =
        new ClassLoader(ReleasedApiIT.class.getClassLoader()) {
          @Override
          protected Class<?> loadClass(String name, boolean resolve) throws ClassNotFoundException {
            if (name.startsWith("io.flashfleet.")) {
              throw new ClassNotFoundException(name);
            }
            return super.loadClass(name, resolve);
          }
        };
    return new URLClassLoader(urls.toArray(URL[]::new), libraries);
  }
}
