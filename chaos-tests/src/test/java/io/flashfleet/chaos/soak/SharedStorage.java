package io.flashfleet.chaos.soak;

import io.flashfleet.storage.Tools;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** The images, the nbdkit that serves some of them, and qemu-img's opinion of them. */
final class SharedStorage implements Closeable {
  private static final int ONLY_LEAKS = 3;

  final Path directory;
  private final Path socket;
  private volatile Process server;

  SharedStorage(Path directory) throws IOException {
    this.directory = Files.createDirectories(directory);
    socket = directory.resolve("nbdkit.sock");
    for (TestDisk disk : TestDisk.values()) {
      byte[] content = Stamps.of(disk, 0, TestDisk.SECTORS, Stamps.FIRST);
      if (disk.format.equals("raw")) {
        Files.write(file(disk), content);
      } else {
        Path base = Files.write(directory.resolve(disk + ".base"), content);
        Tools.run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, file(disk));
      }
    }
    startServer();
  }

  /** What an agent is told to attach. */
  String location(TestDisk disk) {
    return disk.isOnNbd() ? "nbd+unix:///" + disk + "?socket=" + socket : file(disk).toString();
  }

  void startServer() throws IOException {
    Files.deleteIfExists(socket);
    server =
        new ProcessBuilder(
                Tools.find("nbdkit"), "-f", "-U", socket.toString(), "file", "dir=" + directory)
            .redirectErrorStream(true)
            .redirectOutput(directory.resolveSibling("nbdkit.log").toFile())
            .start();
  }

  void killServer() {
    server.destroyForcibly().onExit().join();
  }

  /** Nothing may be writing the image. */
  void assertNotCorrupt(TestDisk disk) {
    if (disk.format.equals("qcow2")) {
      Tools.Result check = Tools.attempt("qemu-img", "check", "-U", "-f", "qcow2", file(disk));
      if (check.status() != 0 && check.status() != ONLY_LEAKS) {
        throw new Violation("corrupt image: " + disk + ": " + check);
      }
    }
  }

  /** What a guest would see of the image without Flashfleet. */
  byte[] content(TestDisk disk) throws IOException {
    Path copy = directory.resolve(disk + ".copy");
    Tools.run("qemu-img", "convert", "-f", disk.format, "-O", "raw", file(disk), copy);
    return Files.readAllBytes(copy);
  }

  private Path file(TestDisk disk) {
    return directory.resolve(disk.toString());
  }

  @Override
  public void close() {
    killServer();
  }
}
