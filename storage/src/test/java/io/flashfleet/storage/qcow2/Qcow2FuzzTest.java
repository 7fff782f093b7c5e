package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.Fuzzer;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.Tools;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Whatever an image holds, using it either works or fails with a {@link StorageException}. */
public class Qcow2FuzzTest {
  /** Inputs keep only the start of each cluster, so that mutations land on fields that matter. */
  private static final int KEPT_BYTES = 192;

  private static final int MAX_CLUSTERS = 32;

  @Test
  void noImageCrashesHangsOrExhaustsMemory(@TempDir Path directory) throws IOException {
    List<byte[]> seeds = new ArrayList<>();
    for (String options :
        List.of(
            "cluster_size=512,compat=0.10",
            "cluster_size=512,refcount_bits=4,compression_type=zstd",
            "cluster_size=512,lazy_refcounts=on",
            "cluster_size=16k,extended_l2=on")) {
      Path image = directory.resolve(seeds.size() + ".qcow2");
      Tools.run("qemu-img", "create", "-f", "qcow2", "-o", options, image, "64k");
      QemuImg.io(image, "write -c 0 " + (options.contains("16k") ? "16k" : "1k"), "write 32k 512");
      Tools.run("qemu-img", "snapshot", "-c", "s", image);
      Tools.run("qemu-img", "rebase", "-u", "-b", "base", "-F", "raw", image);
      byte[] bytes = Files.readAllBytes(image);
      bytes[Header.INCOMPATIBLE + 7] |= (byte) (options.contains("lazy") ? Header.DIRTY : 0);
      seeds.add(condense(bytes));
    }
    Fuzzer.run(Qcow2FuzzTest.class, 10_000, seeds);
  }

  public static void fuzzerTestOneInput(byte[] input) throws IOException {
    SimulatedFile file = new SimulatedFile(new SimulatedMedium(expand(input), 0).open(), 4 << 20);
    Qcow2Options options = new Qcow2Options(true, true, 64 << 10, new TableStats());
    MemorySegment buffer = MemorySegment.ofArray(new byte[1536]);
    try (Image image = Qcow2Image.open(file, options, _ -> new SimulatedMedium(4096, 0).open())) {
      image.read(0, buffer);
      image.blockStatus(0, Math.min(image.size(), 1 << 20));
      image.heldRun(0, Math.min(image.size(), 1 << 20));
      image.write(512, buffer);
      image.writeZeroes(31 << 10, 2048, true);
      image.write(image.size() - buffer.byteSize(), buffer);
      image.trim(0, 32 << 10);
      image.flush();
      image.grow(image.size() + (64 << 10));
    } catch (StorageException e) {
      if (!e.getMessage().contains(file.location()) && e.kind() != StorageException.Kind.NO_SPACE) {
        throw new AssertionError("the refusal does not name the image", e);
      }
    }
  }

  private static byte[] condense(byte[] image) {
    int cluster = clusterBytes(image);
    byte[] input = new byte[Math.ceilDiv(image.length, cluster) * KEPT_BYTES];
    for (int i = 0; i * cluster < image.length; i++) {
      int length = Math.min(KEPT_BYTES, image.length - i * cluster);
      System.arraycopy(image, i * cluster, input, i * KEPT_BYTES, length);
    }
    return input;
  }

  private static byte[] expand(byte[] input) {
    int cluster = clusterBytes(input);
    int clusters = Math.min(MAX_CLUSTERS, Math.ceilDiv(input.length, KEPT_BYTES));
    byte[] image = new byte[clusters * cluster];
    for (int i = 0; i < clusters; i++) {
      int length = Math.min(KEPT_BYTES, input.length - i * KEPT_BYTES);
      System.arraycopy(input, i * KEPT_BYTES, image, i * cluster, length);
    }
    return image;
  }

  private static int clusterBytes(byte[] header) {
    return header.length < Header.DISK_SIZE
        ? 512
        : 1 << Math.clamp(ByteBuffer.wrap(header).getInt(Header.CLUSTER_BITS), 9, 14);
  }
}
