package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** A move that drains meets a dirty block that has gone bad on the source's flash. */
class LastDrainTest {
  private static final int BLOCK = 3;

  @TempDir Path directory;

  @ParameterizedTest
  @ValueSource(ints = {0, 1})
  void aLostBlockStaysAnErrorAndHoldsUpNoOther(int replicas) throws IOException {
    World world = boot(replicas);
    byte[] sector = writeBlock(world);
    world.a.corruptFlash(sector);
    migrate(world);

    MemorySegment target = MemorySegment.ofArray(new byte[512]);
    assertThatThrownBy(() -> world.b.device().read(BLOCK * 4096, target))
        .hasMessageContaining("offset 12288");
    world.guest.write(BLOCK * 8, 8);
    finish(world);
  }

  @Test
  void aBlockThatAReplicaHasIsMendedFirst() throws IOException {
    World world = boot(1);
    byte[] sector = writeBlock(world);
    world.guest.flush();
    world.a.corruptFlash(sector);
    migrate(world);
    world.guest.readAll();
    finish(world);
  }

  private World boot(int replicas) throws IOException {
    World world = new World(1, ImageFormat.RAW);
    String image = Files.createFile(directory.resolve("image")).toString();
    world.boot(image, WriteMode.WRITE_BACK, replicas);
    world.guest.flush();
    return world;
  }

  /** Returns the block's first sector. */
  private static byte[] writeBlock(World world) {
    int generation = world.oracle.nextGeneration() + 1;
    world.guest.write(BLOCK * 8, 8);
    return Oracle.content(BLOCK * 8, 1, generation);
  }

  private static void finish(World world) throws IOException {
    world.b.host.drain(DISK, _ -> {});
    world.b.host.setOptions(DISK, now -> now.withReplicas(0));
    // Long enough for the source's replica to be swept away.
    world.sleep(Duration.ofMinutes(1).toNanos());
    world.finish(false);
  }

  private static void migrate(World world) throws IOException {
    world.b.host.expect(DISK, new MoveOptions(Strategy.DRAIN, null));
    world.guest.startOn(world.b);
    world.guest.write(0, 8);
    world.guest.flush();
    world.a.setVmRunning(false);
    world.a.host.release(DISK);
  }
}
