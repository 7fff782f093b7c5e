package io.flashfleet.storage.file;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.Deque;

/** Loop devices and mounts for one test. Closing undoes them, newest first. */
final class Volumes implements AutoCloseable {
  private final Path directory;
  private final Deque<Object[]> undo = new ArrayDeque<>();

  Volumes(Path directory) {
    Tools.require("root".equals(System.getProperty("user.name")), "root");
    this.directory = directory;
  }

  static Path sparseFile(Path path, long length) throws IOException {
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "rw")) {
      file.setLength(length);
    }
    return path;
  }

  Path loop(Path file, int sectorBytes) {
    String device = Tools.run("losetup", "-f", "--show", "--sector-size", sectorBytes, file).trim();
    undo.push(new Object[] {"losetup", "-d", device});
    return Path.of(device);
  }

  Path loop(long length, int sectorBytes) throws IOException {
    return loop(sparseFile(Files.createTempFile(directory, "loop", ""), length), sectorBytes);
  }

  Path ext4(Path device) throws IOException {
    Tools.run("mkfs.ext4", "-q", "-b", 4096, "-O", "^has_journal", device);
    return mount("ext4", device);
  }

  /** Mounts a file system that has neither direct I/O nor holes. */
  Path ramfs() throws IOException {
    return mount("ramfs", "none");
  }

  @Override
  public void close() {
    undo.forEach(Tools::run);
  }

  private Path mount(String type, Object source) throws IOException {
    Path point = Files.createTempDirectory(directory, type);
    Tools.run("mount", "-t", type, source, point);
    undo.push(new Object[] {"umount", "--lazy", point});
    return point;
  }
}
