package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.Set;

/** A kind of image, as qemu-img makes it. */
record Shape(String options, int diskBytes, Set<Trait> traits) {
  enum Trait {
    SHORTER_RAW_BASE,
    LONGER_CHAIN,
    COMPRESSED,
    SNAPSHOTS,
    LEFT_DIRTY,
    ON_DEVICE
  }

  static final String SNAPSHOT = "kept";
  private static final int MIB = 1 << 20;

  static List<Shape> all() {
    return List.of(
        of("compat=0.10", 2 * MIB + 512),
        of("compat=0.10,cluster_size=4k", MIB, Trait.LONGER_CHAIN, Trait.COMPRESSED),
        of("compat=0.10,cluster_size=1k", MIB, Trait.SHORTER_RAW_BASE, Trait.SNAPSHOTS),
        // Its refcount table covers 2 MiB, and so has to grow.
        of("cluster_size=512,refcount_bits=64", 3 * MIB, Trait.SHORTER_RAW_BASE),
        of("cluster_size=512,refcount_bits=1", MIB, Trait.ON_DEVICE),
        of("cluster_size=2k,refcount_bits=2", MIB, Trait.SNAPSHOTS, Trait.LONGER_CHAIN),
        of("cluster_size=8k,refcount_bits=4,compression_type=zstd", MIB, Trait.COMPRESSED),
        of("cluster_size=32k,refcount_bits=8", 2 * MIB, Trait.COMPRESSED, Trait.SNAPSHOTS),
        of("cluster_size=64k,refcount_bits=32", 2 * MIB, Trait.LONGER_CHAIN, Trait.ON_DEVICE),
        of("cluster_size=256k,preallocation=metadata", 2 * MIB - 1024),
        of("cluster_size=2M", 5 * MIB, Trait.SHORTER_RAW_BASE),
        of("cluster_size=4k,lazy_refcounts=on", MIB, Trait.SNAPSHOTS, Trait.LEFT_DIRTY),
        of("cluster_size=512,lazy_refcounts=on", MIB, Trait.COMPRESSED, Trait.LEFT_DIRTY),
        of("extended_l2=on,cluster_size=16k", 2 * MIB, Trait.SHORTER_RAW_BASE, Trait.ON_DEVICE),
        of("extended_l2=on,cluster_size=128k", 2 * MIB + 512, Trait.LONGER_CHAIN, Trait.SNAPSHOTS),
        of("extended_l2=on,compression_type=zstd", MIB, Trait.COMPRESSED, Trait.SHORTER_RAW_BASE),
        of("extended_l2=on,cluster_size=512k,preallocation=metadata", 2 * MIB),
        of("extended_l2=on,cluster_size=1M", 3 * MIB, Trait.SHORTER_RAW_BASE));
  }

  private static Shape of(String options, int diskBytes, Trait... traits) {
    return new Shape(options, diskBytes, Set.of(traits));
  }

  boolean has(Trait trait) {
    return traits.contains(trait);
  }

  boolean canGrow() {
    return !(options.contains("0.10") && has(Trait.SNAPSHOTS));
  }

  Path make(Path directory, Random random) throws IOException {
    Path image = directory.resolve("disk.qcow2");
    if (has(Trait.COMPRESSED)) {
      Path source = Files.write(directory.resolve("source.raw"), text(diskBytes, random));
      Tools.run("qemu-img", "convert", "-c", "-O", "qcow2", "-o", options, source, image);
    } else {
      QemuImg.create(image, options, diskBytes);
    }
    addBacking(directory, image, random);
    QemuImg.io(image, scribbles(diskBytes, random));
    if (has(Trait.SNAPSHOTS)) {
      Tools.run("qemu-img", "snapshot", "-c", "older", image);
      QemuImg.io(image, scribbles(diskBytes, random));
      Tools.run("qemu-img", "snapshot", "-c", SNAPSHOT, image);
    }
    if (has(Trait.LEFT_DIRTY)) {
      String write = "write -P 7 4k " + diskBytes / 4;
      Tools.attempt(
          "qemu-io", "-f", "qcow2", image, "-c", write, "-c", "flush", "-c", "sigraise 9");
      if (!Tools.run("qemu-img", "info", "--output=json", image).contains("dirty-flag\": true")) {
        throw new AssertionError("qemu-io did not leave the image dirty");
      }
    }
    return image;
  }

  private void addBacking(Path directory, Path image, Random random) throws IOException {
    if (has(Trait.SHORTER_RAW_BASE)) {
      Files.write(directory.resolve("base.raw"), text(diskBytes * 3 / 4 + 700, random));
      Tools.run("qemu-img", "rebase", "-u", "-b", "base.raw", "-F", "raw", image);
    } else if (has(Trait.LONGER_CHAIN)) {
      Path bases = Files.createDirectory(directory.resolve("bases"));
      Files.write(bases.resolve("base.raw"), text(diskBytes + MIB, random));
      String overBase = "cluster_size=8k,backing_file=base.raw,backing_fmt=raw";
      Path middle = QemuImg.create(bases.resolve("middle.qcow2"), overBase, diskBytes + MIB / 2);
      QemuImg.io(middle, scribbles(diskBytes, random));
      Tools.run("qemu-img", "rebase", "-u", "-b", "bases/middle.qcow2", "-F", "qcow2", image);
    }
  }

  private static String[] scribbles(int diskBytes, Random random) {
    List<String> commands = new ArrayList<>();
    for (int i = 0; i < 9; i++) {
      int length = 512 * (1 + random.nextInt(i % 3 == 2 ? 400 : 60));
      int offset = 512 * random.nextInt((diskBytes - length) / 512);
      String how = i % 3 < 2 ? "-P " + (i + 1) : i % 2 == 0 ? "-z" : "-z -u";
      commands.add("write " + how + " " + offset + " " + length);
    }
    return commands.toArray(String[]::new);
  }

  /** Compressible, never zero, and different in every sector. */
  private static byte[] text(int length, Random random) {
    byte[] bytes = new byte[length];
    for (int i = 0; i < length; i++) {
      bytes[i] = (byte) (i % 8 == 0 ? 'a' + random.nextInt(26) : ' ');
    }
    return bytes;
  }

  @Override
  public String toString() {
    return options + " " + traits.stream().sorted().toList();
  }
}
