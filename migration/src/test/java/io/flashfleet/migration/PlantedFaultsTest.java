package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Message;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.handover.OutgoingCache;
import io.flashfleet.storage.PlantedBug;
import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.function.Consumer;
import java.util.function.LongFunction;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Shows that the simulation notices the mistakes that it is there to find. Some are compiled into a
 * copy of the production code. The others are planted in what surrounds that code, with the effect
 * that the mistake itself would have.
 */
class PlantedFaultsTest {
  private static final String DEVICE = "serving/GuestDevice.java";
  private static final String NOTIFICATION =
      "noteChange(batch.offset(i), batch.length(i), batch.slice(i));";
  private static final String NOTHING_FOUND = "no run failed";

  /** Replicated disks whose owner is lost, with no other fault. It gives the first failure. */
  public static final class LostOwners implements Callable<String> {
    @Override
    public String call() throws IOException {
      ReplicaWorlds.makeImage();
      try {
        return firstFailure(seed -> new ReplicaRun(ReplicaRun.Story.WRITES, seed));
      } finally {
        ReplicaWorlds.removeImage();
      }
    }
  }

  /** Live migrations with no fault. It gives the first failure. */
  public static final class LiveMigrations implements Callable<String> {
    @Override
    public String call() throws IOException {
      return firstFailure(seed -> Run.of(Scenario.LIVE_MIGRATION, seed));
    }
  }

  @Test
  void catchesABatchedWriteThatTheMirrorIsNotToldOf(@TempDir Path directory) throws Exception {
    String watchOnly = "if (watch != null) { watch.noteWrite(batch.offset(i), batch.length(i)); }";
    assertThat(new LostOwners().call()).isEqualTo(NOTHING_FOUND);
    assertThat(
            new PlantedBug(DiskHost.class, DEVICE, NOTIFICATION, watchOnly)
                .runWith(directory, LostOwners.class)
                .toString())
        .startsWith("stale read");
  }

  @Test
  void catchesABatchedWriteThatThePreCopyIsNotToldOf(@TempDir Path directory) throws Exception {
    String mirrorOnly =
        "if (mirror != null) { mirror.noteWrite(batch.offset(i), batch.slice(i)); }";
    assertThat(new LiveMigrations().call()).isEqualTo(NOTHING_FOUND);
    assertThat(
            new PlantedBug(DiskHost.class, DEVICE, NOTIFICATION, mirrorOnly)
                .runWith(directory, LiveMigrations.class)
                .toString())
        .startsWith("stale read");
  }

  private static String firstFailure(LongFunction<Simulation> runs) throws IOException {
    try {
      for (long seed = 0; seed < 24; seed++) {
        runs.apply(seed).play(_ -> {});
      }
      return NOTHING_FOUND;
    } catch (AssertionError e) {
      return e.getMessage();
    }
  }

  @Test
  void catchesASkippedSync() {
    assertCaught(
        Scenario.LIVE_MIGRATION,
        Fault.CUT_ALL_POWER,
        world -> world.hosts.forEach(host -> host.files.skipSyncs()),
        "stale read|has lost|nothing is kept|is missing or damaged|left on former owners");
  }

  @Test
  void catchesASkippedEpochCheck() {
    assertCaught(
        Scenario.THERE_AND_BACK,
        Fault.NONE,
        world -> world.network.lateRequest = PlantedFaultsTest::takenForCurrent,
        "stale read|has lost|nothing is kept|has moved|was cancelled|left on former owners");
  }

  /** What a host that checked no epoch would make of an old request: one about its latest move. */
  private static Object takenForCurrent(SimulatedHost callee, Object request) {
    List<OutgoingCache> moves =
        callee.host.disks().all().stream()
            .flatMap(disk -> disk.outgoingCaches.all().stream())
            .toList();
    if (moves.isEmpty()) {
      return request;
    }
    MoveRef latest = moves.getLast().move().ref().toBuilder().setAgent(callee.name).build();
    Message message = (Message) request;
    return request instanceof MoveRef
        ? latest
        : message.toBuilder()
            .setField(message.getDescriptorForType().findFieldByName("move"), latest)
            .build();
  }

  @Test
  void catchesALateCopyOverANewerWrite() {
    assertCaught(
        Scenario.LIVE_MIGRATION,
        Fault.NONE,
        world ->
            world.network.meanwhile =
                chunk -> {
                  world.guest.overwrite(chunk);
                  world.attempt(() -> storeBlindly(world.b, chunk));
                },
        "stale read");
  }

  /** What a destination would do that did not ask which sectors it still wants. */
  private static void storeBlindly(SimulatedHost host, BlockChunk chunk) throws IOException {
    CachedDisk disk = host.host.disks().named(DISK).served.export.cached();
    if (disk != null) {
      long[] blocks = chunk.getBlocksList().stream().mapToLong(block -> block).toArray();
      MemorySegment data = MemorySegment.ofArray(chunk.getData().toByteArray());
      disk.transfer()
          .adopt(blocks, blocks.length, data, false, i -> chunk.getMasks().byteAt(i) & 0xff);
    }
  }

  private static void assertCaught(
      Scenario scenario, Fault fault, Consumer<World> plant, String symptoms) {
    String first =
        LongStream.range(0, 200)
            .mapToObj(
                seed -> failureOf(Run.of(scenario, seed).with(fault, 40 + (int) seed % 40), plant))
            .filter(Objects::nonNull)
            .findFirst()
            .orElse(NOTHING_FOUND);
    assertThat(first.lines().findFirst().orElseThrow()).containsPattern(symptoms);
  }

  /** Returns how a run fails with the plant, if it does. Without the plant it must pass. */
  private static String failureOf(Run run, Consumer<World> plant) {
    try {
      run.play();
      try {
        run.play(plant);
        return null;
      } catch (AssertionError e) {
        return e.getMessage().strip();
      }
    } catch (IOException e) {
      throw new AssertionError(e);
    }
  }
}
