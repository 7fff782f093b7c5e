package io.flashfleet.storage.file;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static io.flashfleet.storage.DeviceModel.read;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.sun.management.ThreadMXBean;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.DeviceModel;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.management.ManagementFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class FileDeviceTest {
  private static final int MIB = 1 << 20;

  @TempDir Path directory;

  @ParameterizedTest
  @CsvSource({"BUFFERED,true", "REVALIDATED,true", "DIRECT,true", "DIRECT,false"})
  void aFileAgreesWithTheModel(OpenFile.Caching caching, boolean ioUring) throws IOException {
    Path path = Volumes.sparseFile(directory.resolve("file"), MIB);
    OpenFile file = OpenFile.open(path, true, caching);
    try (FileDevice device = new FileDevice(file, false, new RingPool(ioUring))) {
      assertThat(path).hasBinaryContent(new DeviceModel(device, 1).run(200));
    }
  }

  @ParameterizedTest
  @CsvSource({"512,true", "512,false", "4096,true", "4096,false"})
  void aBlockDeviceTakesSmallWritesWhateverItsSectors(int sectorBytes, boolean direct)
      throws Exception {
    Path backing = Volumes.sparseFile(directory.resolve("backing"), MIB);
    try (Volumes volumes = new Volumes(directory);
        FileDevice device = FileDevice.open(volumes.loop(backing, sectorBytes), true, direct)) {
      assertThat(device.isBlockDevice()).isTrue();
      assertThat(device.sectorBytes()).isEqualTo(direct ? sectorBytes : 512);
      assertThat(backing).hasBinaryContent(new DeviceModel(device, sectorBytes).run(150));
      DeviceModel.raceOnOneBlock(device, 50);
      DeviceModel.raceWholeAgainstPart(device, 200);
    }
  }

  @ParameterizedTest
  @ValueSource(ints = {512, 4096})
  void aFileKeepsItsOddLengthWhateverTheSectorsBelow(int sectorBytes) throws IOException {
    try (Volumes volumes = new Volumes(directory)) {
      Path path = volumes.ext4(volumes.loop(8 * MIB, sectorBytes)).resolve("file");
      try (FileDevice device = FileDevice.create(path, 65536 + 1536, true)) {
        assertThat(device.sectorBytes()).isEqualTo(sectorBytes);
        assertThat(path).hasBinaryContent(new DeviceModel(device, 2).run(200));
      }
    }
  }

  @Test
  void theRingItselfDoesTheTransfers() throws IOException {
    Ring ring = new RingPool(true).borrow();
    Tools.require(ring != null, "io_uring");
    Path path = Files.write(directory.resolve("file"), new byte[8192]);
    OpenFile file = OpenFile.open(path, true, OpenFile.Caching.DIRECT);
    MemorySegment memory = Buffers.aligned(8192).fill((byte) 7);
    ring.queue(0, file.fd, true, 4096, memory.address(), 4096);
    ring.queue(1, -1, false, 0, memory.address() + 4096, 4096);
    ring.run();
    assertThat(ring.result(0)).isEqualTo(4096);
    assertThat(ring.result(1)).isNegative();
    assertThat(Files.readAllBytes(path)).startsWith(0).endsWith(7);
    assertThat(memory.mismatch(filled(8192, 7))).isEqualTo(-1);
    ring.close();
    file.close();
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void aBatchAllocatesNothing(boolean direct) throws IOException {
    try (FileDevice device = FileDevice.create(directory.resolve("file"), MIB, direct)) {
      IoBatch batch = new IoBatch(Buffers.aligned(8192), 2);
      batch.add(false, 0, 0, 4096);
      batch.add(false, 8192, 4096, 4096);
      ThreadMXBean threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();
      long least = Long.MAX_VALUE;
      for (int round = 0; round < 20; round++) {
        long before = threads.getCurrentThreadAllocatedBytes();
        for (int i = 0; i < 200; i++) {
          device.submit(batch);
        }
        least = Math.min(least, threads.getCurrentThreadAllocatedBytes() - before);
      }
      assertThat(least).isZero();
    }
  }

  @Test
  void trimmedRangesBecomeHoles() throws IOException {
    try (FileDevice device = FileDevice.create(directory.resolve("file"), 3 * MIB, true)) {
      device.write(0, filled(3 * MIB, 1));
      device.trim(MIB, MIB);
      assertThat(device.blockStatus(0, 3 * MIB))
          .containsExactly(Extent.data(MIB), Extent.hole(MIB), Extent.data(MIB));
    }
  }

  @Test
  void createIsPrivateAndNeverOverwrites() throws IOException {
    Path path = directory.resolve("file");
    FileDevice.create(path, MIB, false).close();
    assertThat(Files.getPosixFilePermissions(path))
        .isEqualTo(PosixFilePermissions.fromString("rw-------"));
    assertFails(Kind.IN_USE, () -> FileDevice.create(path, 2 * MIB, false));
    assertThat(path).hasSize(MIB);
  }

  @Test
  void aFullFileSystemIsNamed() throws IOException {
    try (Volumes volumes = new Volumes(directory)) {
      Path path = volumes.ext4(volumes.loop(4 * MIB, 512)).resolve("file");
      assertFails(Kind.NO_SPACE, () -> FileDevice.create(path, 8 * MIB, true));
      assertThat(path).doesNotExist();
      try (FileDevice device = FileDevice.open(Volumes.sparseFile(path, 8 * MIB), true, true)) {
        IoBatch batch = new IoBatch(Buffers.aligned(4 * MIB), 2);
        batch.add(true, 0, 0, 4 * MIB);
        batch.add(true, 4 * MIB, 0, 4 * MIB);
        assertFails(Kind.NO_SPACE, () -> device.submit(batch))
            .hasMessageContainingAll(path.toString(), "errno 28");
      }
    }
  }

  @Test
  void aRefusalOfDirectIoIsExplained() throws IOException {
    try (Volumes volumes = new Volumes(directory)) {
      Path path = volumes.ramfs().resolve("file");
      assertFails(Kind.UNSUPPORTED, () -> FileDevice.create(path, MIB, true))
          .hasMessageContainingAll(path.toString(), "O_DIRECT", "buffered");
      assertThat(path).doesNotExist();
    }
  }

  @Test
  void badCallsAreRefused() throws IOException {
    assertFails(Kind.NOT_FOUND, () -> FileDevice.open(directory.resolve("none"), true, true));
    assertFails(Kind.INVALID, () -> FileDevice.open(directory, false, false));
    Path path = Volumes.sparseFile(directory.resolve("file"), MIB);
    try (FileDevice device = FileDevice.open(path, true, true);
        FileDevice reader = FileDevice.open(path, false, true)) {
      assertFails(Kind.INVALID, () -> read(device, MIB, 512));
      assertFails(Kind.INVALID, () -> read(device, 1, 512));
      assertFails(Kind.NO_SPACE, () -> device.write(MIB, filled(512, 1)));
      assertFails(Kind.NOT_PERMITTED, () -> reader.write(0, filled(512, 1)));
      Volumes.sparseFile(path, 4096);
      assertFails(Kind.IO, () -> read(device, 8192, 512)).hasMessageContaining("shrunk");
    }
  }

  @Test
  void theExclusiveLockLastsUntilClose() throws IOException {
    Path path = directory.resolve("file");
    FileDevice first = FileDevice.create(path, MIB, true);
    first.lockExclusively();
    try (FileDevice second = FileDevice.open(path, true, true)) {
      assertFails(Kind.IN_USE, second::lockExclusively);
      first.close();
      second.lockExclusively();
    }
  }

  @Test
  void aMountedDeviceIsInUse() throws IOException {
    try (Volumes volumes = new Volumes(directory)) {
      Path loop = volumes.loop(4 * MIB, 512);
      volumes.ext4(loop);
      try (FileDevice device = FileDevice.open(loop, false, true)) {
        assertFails(Kind.IN_USE, device::lockExclusively).hasMessageContaining("mounted");
      }
    }
  }

  @Test
  void closingEndsABusyWriterCleanly() throws Exception {
    FileDevice device = FileDevice.create(directory.resolve("file"), MIB, true);
    AtomicInteger writes = new AtomicInteger();
    Runnable writeUntilClosed =
        () ->
            assertFails(
                Kind.SHUT_DOWN,
                () -> {
                  while (true) {
                    device.write(0, filled(MIB, writes.incrementAndGet() | 1));
                  }
                });
    CompletableFuture<Void> writer = CompletableFuture.runAsync(writeUntilClosed);
    await().until(() -> writes.get() > 2);
    device.close();
    try (FileDevice heir = FileDevice.create(directory.resolve("heir"), MIB, true)) {
      writer.get();
      assertThat(read(heir, 0, MIB)).isEqualTo(new byte[MIB]);
    }
  }
}
