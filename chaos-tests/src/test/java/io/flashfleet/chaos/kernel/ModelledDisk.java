package io.flashfleet.chaos.kernel;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.Random;

/** A disk, and a local file that holds what the disk should. QEMU's tools write and compare. */
record ModelledDisk(String name, Path model) {
  static final int SIZE_BYTES = 4 << 20;
  static final int WRITE_BYTES = 256 << 10;

  /** Caches everything, and leaves it dirty. */
  static final Object[] HOLD_DIRTY = {
    "--mode", "write-back", "--cleaning", "off", "--admit-after", 0, "--sequential-cutoff", 0
  };

  /** Makes a model with random content. */
  static ModelledDisk named(String name) throws IOException {
    byte[] bytes = new byte[SIZE_BYTES];
    new Random(name.hashCode()).nextBytes(bytes);
    return new ModelledDisk(name, Files.write(Agents.LOCAL.resolve(name + ".model"), bytes));
  }

  /** Makes a model, and an image on the NFS export. */
  static ModelledDisk onNfs(String name) throws IOException {
    ModelledDisk disk = named(name);
    Files.createDirectory(disk.exported().getParent());
    Files.copy(disk.model, disk.exported());
    return disk;
  }

  /** The image on NFS, as agents name it. No other disk's files renew its directory's cache. */
  Path image() {
    return Agents.IMAGES.resolve(name, "disk.raw");
  }

  /** The same image on the server. */
  Path exported() {
    return Agents.EXPORT.resolve(name, "disk.raw");
  }

  /** The qemu-io command that fills the region of that number with that number. */
  static String writeCommand(int region) {
    return "write -P %d %d %d".formatted(region, region * WRITE_BYTES, WRITE_BYTES);
  }

  /** Writes one region to the disk and to the model, and flushes. */
  void write(AgentProcess owner, int region) throws IOException {
    Tools.run(
        "qemu-io", "-f", "raw", owner.nbdUri(name), "-c", writeCommand(region), "-c", "flush");
    writeModel(region);
    awaitNoClient(owner);
  }

  void writeModel(int region) throws IOException {
    byte[] bytes = new byte[WRITE_BYTES];
    Arrays.fill(bytes, (byte) region);
    try (RandomAccessFile file = new RandomAccessFile(model.toFile(), "rw")) {
      file.seek((long) region * WRITE_BYTES);
      file.write(bytes);
    }
  }

  void assertServedBy(AgentProcess owner) {
    Disk disk = owner.disk(name);
    assertThat(disk.getState()).as(disk.toString()).isEqualTo(Disk.State.STATE_OWNED);
    assertHeldBy(owner.nbdUri(name));
    awaitNoClient(owner);
  }

  /** Takes a raw file, a device or an NBD URI. */
  void assertHeldBy(Object image) {
    Tools.run("qemu-img", "compare", "-U", "-f", "raw", "-F", "raw", image, model);
  }

  /** Detaches the disk, after which the image alone must hold everything. */
  void detachAndCompare(AgentProcess owner, Path image) {
    owner.cli("disk", "detach", name);
    assertHeldBy(image);
  }

  /** A client's exit reaches the agent a moment after it reaches the test. */
  private void awaitNoClient(AgentProcess owner) {
    await().until(() -> owner.disk(name).getClients() == 0);
  }
}
