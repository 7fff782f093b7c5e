package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.WRITE_THROUGH;
import static io.flashfleet.migration.RealHost.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.migration.DiskInfo.State;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.FreeRequest;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.UUID;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.EnumSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Moves between real hosts, with their threads, files, image locks and gRPC. */
class MigrationOverGrpcTest extends RealHosts {
  private static final int MIB = 1 << 20;
  private static final long SLOWEST = 64 << 10;
  private static final int GUEST_THREADS = 4;

  @BeforeEach
  void startDestination() throws IOException {
    b.start();
  }

  private static MigrationInfo latest(RealHost host) {
    return host.host.migrations().getLast();
  }

  private void awaitDone(RealHost from, RealHost to) {
    eventually().until(() -> from.host.list().isEmpty() && latest(to).phase() == Phase.DONE);
  }

  /** Leaves the first MiB dirty on a, and the second clean and hot. */
  private void warmUp() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, filled(MIB, 1));
    for (int pass = 0; pass < 3; pass++) {
      a.read(DISK, MIB, MIB);
    }
  }

  @ParameterizedTest
  @CsvSource({
    "DRAIN, DONE, 0, 0, 0",
    "ON_DEMAND, ON_DEMAND, 0, 1, 0",
    "DIRTY, DONE, 1, 0, 1",
    "WORKING_SET, DONE, 1, 0, 2"
  })
  void eachStrategyCarriesWhatItSays(
      Strategy strategy, Phase phase, long dirtyMib, long remoteMib, long cachedMib)
      throws IOException {
    warmUp();
    a.host.move(DISK, "b", new MoveOptions(strategy, null));
    eventually().until(() -> latest(b).phase() == phase);
    DiskInfo disk = b.host.show(DISK);
    assertThat(
            List.of(disk.stats().dirtyBytes(), disk.remoteDirtyBytes(), disk.stats().cachedBytes()))
        .containsExactly(dirtyMib * MIB, remoteMib * MIB, cachedMib * MIB);
    assertThat(disk.epoch()).isEqualTo(2);
    assertThat(a.host.show(DISK).owner()).isEqualTo("b");
    assertThat(b.read(DISK, 0, MIB)).isEqualTo(filled(MIB, 1));
    // A miss is stored after its reply, and until then a drain would fetch it again.
    eventually().until(() -> b.host.show(DISK).stats().cachedBytes() >= MIB);
    b.host.drain(DISK, _ -> {});
    awaitDone(a, b);
    assertThat(Files.readAllBytes(image)).startsWith(filled(MIB, 1));
    assertThat(latest(b).copiedBytes() + latest(b).onDemandBytes())
        .as("no block travels twice")
        .isEqualTo((cachedMib + remoteMib) * MIB);
  }

  @Test
  void theFirstWriteMovesTheDiskWithItsPreCopyAndItsImageLock() throws IOException {
    warmUp();
    BlockDevice old = a.exports.device(DISK);
    a.used.add(DISK);
    b.host.expect(DISK, MoveOptions.DEFAULTS);
    eventually().until(() -> b.host.show(DISK).stats().cachedBytes() >= 2 * MIB);
    a.write(DISK, MIB, filled(512, 2));
    assertThat(b.read(DISK, MIB, 512)).isEqualTo(filled(512, 2));
    b.exports.device(DISK).flush();
    assertThat(b.host.show(DISK).state()).isEqualTo(State.INCOMING);

    b.write(DISK, 4 * MIB, filled(4096, 3));
    assertThat(b.host.show(DISK).state()).isEqualTo(State.OWNED);
    assertThat(b.read(DISK, MIB, 512)).isEqualTo(filled(512, 2));
    b.read(DISK, MIB + 4096, MIB - 4096);
    assertThat(b.host.show(DISK).stats().backendReadBytes()).isLessThanOrEqualTo(4096);
    assertRefused(
        Kind.NOT_PERMITTED,
        "moved to agent b",
        () -> old.write(0, MemorySegment.ofArray(new byte[512])));
    old.flush();
    a.close();
    assertThat(Tools.attempt("qemu-io", "-f", "raw", "-c", "write 0 512", image).err())
        .contains("lock");
  }

  @Test
  void alignedOverwritesFetchNothing() throws IOException {
    warmUp();
    a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    b.write(DISK, 0, filled(MIB, 2));
    b.host.drain(DISK, _ -> {});
    awaitDone(a, b);
    assertThat(latest(b).copiedBytes() + latest(b).onDemandBytes()).isZero();
    assertThat(Files.readAllBytes(image)).startsWith(filled(MIB, 2));
  }

  @Test
  void aRateLimitHoldsTheBackgroundUntilItIsLiftedOnEitherHost() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, filled(IMAGE_BYTES, 1));
    assertRefused(
        Kind.INVALID, "too low", () -> a.host.move(DISK, "b", new MoveOptions(null, 10L)));
    a.host.move(DISK, "b", new MoveOptions(null, SLOWEST));
    assertThat(b.read(DISK, IMAGE_BYTES - 4096, 4096)).isEqualTo(filled(4096, 1));
    assertThat(latest(b).onDemandBytes()).isEqualTo(4096);
    assertThat(latest(b).phase()).isEqualTo(Phase.DIRTY);
    a.host.setMigrationRate(DISK, 0);
    awaitDone(a, b);
    assertThat(latest(b).rate()).isZero();
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void eitherHostsOwnLimitHoldsAMove(boolean onSource) throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, filled(IMAGE_BYTES, 1));
    DiskHost limited = (onSource ? a : b).host;
    limited.setHostRate(SLOWEST);
    a.host.move(DISK, "b", MoveOptions.DEFAULTS);
    // Under so low a limit, blocks travel in less than the full chunks of 1 MiB.
    eventually().until(() -> latest(b).copiedBytes() % MIB > 0);
    assertThat(b.read(DISK, IMAGE_BYTES - 4096, 4096)).isEqualTo(filled(4096, 1));
    assertThat(latest(b).copiedBytes()).isLessThan(IMAGE_BYTES / 2);
    limited.setHostRate(0);
    awaitDone(a, b);
  }

  @Test
  void aDestinationThatSeesAnotherFileVetoes() throws IOException {
    warmUp();
    Claim other = new Claim("other", UUID.randomUUID(), "c", 1, false, false, false);
    other.write(image.toString());
    assertRefused(
        Kind.INVALID, "not the same file", () -> b.host.expect(DISK, MoveOptions.DEFAULTS));
    assertThat(a.host.show(DISK).state()).isEqualTo(State.OWNED);
  }

  @Test
  void aReadWaitsForASourceThatComesBackAtAnotherAddress() throws Exception {
    warmUp();
    a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    a.close();
    try (ExecutorService guest = Executors.newSingleThreadExecutor()) {
      Future<byte[]> read = guest.submit(() -> b.read(DISK, 0, 4096));
      assertThat(b.read(DISK, 2 * MIB, 4096)).isEqualTo(new byte[4096]);
      assertThat(read).isNotDone();
      a.start();
      assertThat(read.get()).isEqualTo(filled(4096, 1));
    }
  }

  @Test
  void aDestinationThatCouldNotServeTheDiskVetoes() throws IOException {
    warmUp();
    b.close();
    b.withImageRoot(Files.createDirectory(directory.resolve("elsewhere"))).start();
    assertRefused(Kind.NOT_PERMITTED, "root", () -> b.host.expect(DISK, MoveOptions.DEFAULTS));
    assertThat(a.host.show(DISK).state()).isEqualTo(State.OWNED);
    assertThat(b.host.list()).isEmpty();
    assertRefused(Kind.NOT_FOUND, "no agent has", () -> b.host.start("vm2"));
    assertRefused(Kind.NOT_FOUND, "no agent c", () -> a.host.move(DISK, "c", MoveOptions.DEFAULTS));
  }

  @Test
  void demandHistoryTravelsAndSurvivesARestart() throws IOException {
    a.cache.setPolicy(PolicyOptions.DEFAULTS.withWindow(Duration.ofMillis(100)));
    warmUp();
    eventually()
        .until(
            () -> {
              a.read(DISK, MIB, MIB);
              return a.host.show(DISK).demand().windows() > 0;
            });
    long windows = a.host.show(DISK).demand().windows();
    a.host.move(DISK, "b", MoveOptions.DEFAULTS);
    assertThat(a.host.show(DISK).stats().writtenBytes()).isEqualTo(MIB);
    b.close();
    assertThat(b.start().host.show(DISK).demand().windows()).isGreaterThanOrEqualTo(windows);
  }

  @Test
  void theSourceCanCancel() throws IOException {
    warmUp();
    b.host.expect(DISK, MoveOptions.DEFAULTS);
    a.host.cancelMigration(DISK);
    eventually().until(() -> b.host.list().isEmpty());
    assertThat(List.of(latest(a).phase(), latest(b).phase())).containsOnly(Phase.CANCELLED);
    assertThat(a.host.show(DISK).stats().dirtyBytes()).isEqualTo(MIB);
    assertRefused(Kind.INVALID, "no move", () -> a.host.cancelMigration(DISK));
  }

  /** QEMU would finish its migration all the same, and its guest arrive with no disk. */
  @Test
  void neitherHostCancelsAMoveUnderAVmThatIsMigrating() throws IOException {
    warmUp();
    b.host.expect(DISK, MoveOptions.DEFAULTS);
    b.used.add(DISK);
    assertRefused(Kind.IN_USE, "domjobabort", () -> a.host.cancelMigration(DISK));
    assertRefused(Kind.IN_USE, "domjobabort", () -> b.host.cancelMigration(DISK));
    assertThat(b.read(DISK, 0, MIB)).isEqualTo(filled(MIB, 1));

    b.close();
    a.host.cancelMigration(DISK);
    assertThat(a.host.show(DISK).state()).isEqualTo(State.OWNED);
  }

  /** In the index, the bits above a block's number name its layer. */
  @Test
  void aBlockBeyondTheDiskIsNeitherSentNorFreed() throws IOException {
    warmUp();
    a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    a.attach("vm2", RealHost.rawImage(directory.resolve("vm2.raw"), MIB), STAYS_DIRTY);
    a.write("vm2", 0, filled(4096, 2));
    MoveRef move = b.host.disks().named(DISK).ownership.stored().arrival().ref();
    for (long block : new long[] {2L << 40, 3L << 40, 1L << 38, -1}) {
      var fetch = FetchRequest.newBuilder().setMove(move).addBlocks(block).build();
      var free = FreeRequest.newBuilder().setMove(move).addBlocks(block).build();
      assertRefused(Kind.INVALID, "no disk has", () -> a.host.peer().free(free));
      assertRefused(Kind.INVALID, "no disk has", () -> a.host.peer().fetch(fetch));
    }
    assertThat(a.read("vm2", 0, 4096)).isEqualTo(filled(4096, 2));
  }

  /** Several guest threads overwrite and verify on each host, while the last move is unfinished. */
  @ParameterizedTest
  @EnumSource(WriteMode.class)
  void backAndForthNeverCorrupts(WriteMode mode) throws Exception {
    Path base = Files.write(directory.resolve("base.raw"), filled(IMAGE_BYTES, 9));
    Path overlay = directory.resolve("top.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", base, "-F", "raw", overlay);
    a.host.attach(
        new DiskSpec(DISK, overlay.toString(), ImageFormat.QCOW2, WRITE_THROUGH.withMode(mode)),
        false);
    byte[] model = filled(IMAGE_BYTES, 9);
    RealHost from = a;
    for (int round = 0; round < 6; round++) {
      RealHost to = from == a ? b : a;
      runGuest(from, model, round * 2);
      to.host.expect(DISK, new MoveOptions(null, 16L * MIB));
      runGuest(from, model, round * 2 + 1);
      from.exports.device(DISK).flush();
      from = to;
    }
    runGuest(from, model, 99);
    assertThat(from.read(DISK, 0, IMAGE_BYTES)).isEqualTo(model);
    from.host.detach(DISK, false, _ -> {});
    Tools.run("qemu-img", "check", overlay);
    Tools.run("qemu-img", "compare", "-F", "raw", overlay, Files.write(image, model));
  }

  private static void runGuest(RealHost host, byte[] model, long seed) throws Exception {
    try (ExecutorService pool = Executors.newFixedThreadPool(GUEST_THREADS)) {
      List<Future<?>> threads = new ArrayList<>();
      for (int thread = 0; thread < GUEST_THREADS; thread++) {
        int start = thread * (IMAGE_BYTES / GUEST_THREADS);
        Random random = new Random(seed * GUEST_THREADS + thread);
        threads.add(
            pool.submit(
                () -> {
                  for (int i = 0; i < 60; i++) {
                    int offset = start + 512 * random.nextInt(1024);
                    int length = 512 * random.nextInt(1, 32);
                    assertThat(host.read(DISK, offset, length))
                        .isEqualTo(Arrays.copyOfRange(model, offset, offset + length));
                    if (random.nextInt(3) == 0) {
                      byte[] data = filled(length, random.nextInt());
                      host.write(DISK, offset, data);
                      System.arraycopy(data, 0, model, offset, length);
                    }
                  }
                  return null;
                }));
      }
      for (Future<?> thread : threads) {
        thread.get();
      }
    }
  }
}
