package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;

/** An image file moved onto a simulated medium, and copied back whenever QEMU is to judge it. */
final class SimulatedImage {
  final SimulatedMedium medium;
  final TableStats stats = new TableStats();
  private final Path path;
  private final boolean grows;
  private SimulatedFile file;

  /** With {@code spareBytes}, the medium is a device whose spare room holds someone's old data. */
  SimulatedImage(Path path, int spareBytes, long seed) throws IOException {
    this.path = path;
    grows = spareBytes == 0;
    byte[] bytes = SimulatedFile.wholeSectors(Files.readAllBytes(path));
    byte[] device = Arrays.copyOf(bytes, bytes.length + spareBytes);
    Arrays.fill(device, bytes.length, device.length, (byte) 0xee);
    medium = new SimulatedMedium(device, seed);
  }

  Image open() throws IOException {
    return open(new Faults(), Images.DEFAULT_TABLE_MEMORY_BYTES);
  }

  Image open(Faults process, long tableMemoryBytes) throws IOException {
    file = new SimulatedFile(medium.open(process), Integer.MAX_VALUE);
    Images images = new Images(List.of(path.getParent()));
    return Qcow2Image.open(
        file,
        new Qcow2Options(true, grows, tableMemoryBytes, stats),
        backing ->
            images.open(
                path.resolveSibling(backing.name()).toString(),
                ImageFormat.valueOf(backing.format().toUpperCase(Locale.ROOT)),
                false));
  }

  /** The host file of the latest opening. */
  SimulatedFile file() {
    return file;
  }

  Path save() throws IOException {
    return Files.write(path, medium.content());
  }
}
