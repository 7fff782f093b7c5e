package io.flashfleet.chaos.soak;

import io.flashfleet.storage.Tools;
import java.io.Closeable;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Random;

/**
 * An agent's flash: a loop device, whose file stands for the medium. Buffered writes stay in the
 * device's page cache until they are synced, so a power cut can take them away.
 */
final class LoopFlash implements Closeable {
  static final int BYTES = 16 << 20;
  static final int BLOCKS_TO_CORRUPT = 48;

  private static final int BLOCK_BYTES = 4096;

  /** On a flash of this size, all metadata lies before here. */
  private static final int SLOTS_FROM = 5 << 20;

  private final Path medium;
  private final Path device;

  /** Held open, since the kernel would sync the device when a dying agent closed it last. */
  private final RandomAccessFile handle;

  LoopFlash(Path medium) throws IOException {
    this.medium = Files.write(medium, new byte[BYTES]);
    Tools.Result made = Tools.attempt("losetup", "--find", "--show", medium);
    Tools.require(made.status() == 0, "loop devices: " + made.err());
    device = Path.of(made.out().strip());
    handle = new RandomAccessFile(device.toFile(), "rw");
    // This takes effect at the last close, however the test ends.
    Tools.run("losetup", "--detach", device);
  }

  Path device() {
    return device;
  }

  /** Forgets what has not reached the medium. The agent must be dead. */
  void cutPower() throws IOException {
    write(0, Files.readAllBytes(medium));
  }

  /** The agent must be dead. */
  void wipe() throws IOException {
    write(0, new byte[BYTES]);
  }

  void corrupt(Random random) throws IOException {
    byte[] garbage = new byte[BLOCK_BYTES];
    for (int i = 0; i < BLOCKS_TO_CORRUPT; i++) {
      random.nextBytes(garbage);
      long block = random.nextInt(SLOTS_FROM / BLOCK_BYTES, BYTES / BLOCK_BYTES);
      write(block * BLOCK_BYTES, garbage);
    }
  }

  private void write(long offset, byte[] data) throws IOException {
    handle.seek(offset);
    handle.write(data);
    handle.getFD().sync();
  }

  @Override
  public void close() throws IOException {
    handle.close();
  }
}
