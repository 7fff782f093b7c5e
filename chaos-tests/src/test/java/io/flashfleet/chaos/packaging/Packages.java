package io.flashfleet.chaos.packaging;

import com.google.common.base.Suppliers;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.function.Supplier;

/** What {@code bin/package} makes, built once. {@code -Dflashfleet.dist=DIR} tests those in DIR. */
final class Packages {
  static final Path CHECKOUT = Path.of("..").toAbsolutePath().normalize();

  private static final Supplier<Path> DIST = Suppliers.memoize(Packages::build);
  private static final Supplier<Path> HOME = Suppliers.memoize(Packages::unpack);

  private Packages() {}

  static Path deb() {
    return only("*.deb");
  }

  /** The unpacked tarball, which any user can read. */
  static Path home() {
    return HOME.get();
  }

  private static Path build() {
    String given = System.getProperty("flashfleet.dist");
    if (given != null) {
      return Path.of(given);
    }
    Path dist = scratch();
    Tools.run(CHECKOUT.resolve("bin/package"), dist);
    return dist;
  }

  private static Path unpack() {
    Path home = scratch();
    Tools.run("tar", "-xf", only("*.tar.gz"), "-C", home, "--strip-components=1");
    Tools.run("chmod", "755", home);
    return home;
  }

  private static Path scratch() {
    String directory = Tools.run("mktemp", "-d", "/tmp/flashfleet-package.XXXXXX").strip();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> Tools.run("rm", "-rf", directory)));
    return Path.of(directory);
  }

  private static Path only(String pattern) {
    try (DirectoryStream<Path> files = Files.newDirectoryStream(DIST.get(), pattern)) {
      return files.iterator().next();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
