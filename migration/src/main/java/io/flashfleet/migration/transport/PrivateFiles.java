package io.flashfleet.migration.transport;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.security.SecureRandom;
import java.util.HexFormat;

/** Small files that only their owner may read. */
public final class PrivateFiles {
  private PrivateFiles() {}

  /** Replaces a file durably and in one step. */
  public static void write(Path file, String text) throws IOException {
    Path directory = requireNonNull(file.toAbsolutePath().getParent());
    Path staged = Files.createTempFile(directory, ".", ".new");
    try {
      Files.writeString(staged, text, StandardOpenOption.WRITE, StandardOpenOption.SYNC);
      Files.move(staged, file, StandardCopyOption.ATOMIC_MOVE);
    } finally {
      Files.deleteIfExists(staged);
    }
    try (FileChannel entries = FileChannel.open(directory)) {
      entries.force(true);
    }
  }

  /** Keeps other processes out of a directory until the returned channel is closed. */
  public static FileChannel lock(Path directory) throws IOException {
    FileChannel file =
        FileChannel.open(
            directory.resolve("lock"), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
    if (file.tryLock() == null) {
      file.close();
      throw new IOException(directory + " is in use by another process; give each its own");
    }
    return file;
  }

  /** Returns 192 random bits as text. */
  public static String newPassword() {
    byte[] bits = new byte[24];
    new SecureRandom().nextBytes(bits);
    return HexFormat.of().formatHex(bits);
  }
}
