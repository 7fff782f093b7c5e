package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Message;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Objects;
import java.util.function.Consumer;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Runs every {@link Scenario} in a {@link World}, with a fault at each step of the protocol in
 * turn. {@code -Dflashfleet.seeds=N} runs N times as many.
 */
class HandoverSimulationTest {
  private static final int SEEDS = Integer.getInteger("flashfleet.seeds", 1);

  /** What can strike. Between steps, the "soon" faults land inside flash and image I/O. */
  private enum Fault {
    NONE(_ -> {}),
    KILL_A(world -> world.a.crash(0, world.random.nextBoolean())),
    KILL_B(world -> world.b.crash(0, world.random.nextBoolean())),
    KILL_C(world -> world.c.crash(0, world.random.nextBoolean())),
    CUT_LINK(world -> world.network.setCut(true)),
    KILL_SOON(world -> anyHost(world).crash(world.random.nextInt(1, 12), true)),
    FAIL_A_CALL_SOON(world -> anyHost(world).hiccup(world.random.nextInt(1, 12))),
    CORRUPT_A_CHUNK(world -> world.network.corruptNextChunk()),
    LOSE_ZOOKEEPER(world -> world.registry.setReachable(false)),
    CUT_ALL_POWER(world -> world.hosts.forEach(host -> host.crash(0, true)));

    final Consumer<World> strike;

    Fault(Consumer<World> strike) {
      this.strike = strike;
    }

    private static SimulatedHost anyHost(World world) {
      return world.random.nextBoolean()
          ? world.guest.host()
          : world.hosts.get(world.random.nextInt(3));
    }
  }

  private record Run(
      Scenario scenario,
      ImageFormat format,
      WriteMode mode,
      Strategy strategy,
      long seed,
      Fault fault,
      int step) {

    /** Everything but the fault follows from the seed. */
    static Run of(Scenario scenario, long seed) {
      ImageFormat format = ImageFormat.values()[(int) (seed % 2)];
      WriteMode mode = seed / 8 % 3 == 2 ? WriteMode.WRITE_THROUGH : WriteMode.WRITE_BACK;
      Strategy strategy = Strategy.values()[3 - (int) (seed / 2 % 4)];
      return new Run(scenario, format, mode, strategy, seed, Fault.NONE, -1);
    }

    Run with(Fault fault, int step) {
      return new Run(scenario, format, mode, strategy, seed, fault, step);
    }

    /** Returns how many protocol steps there were. */
    int play(Consumer<World> plant) throws IOException {
      World world = new World(seed, format);
      try {
        world.boot(mode);
        scenario.prepare(world);
        plant.accept(world);
        int before = world.steps();
        if (step >= 0) {
          world.strike(step, fault.strike);
        }
        scenario.play(world, new MoveOptions(strategy, null));
        boolean needsDrain =
            strategy == Strategy.ON_DEMAND
                || scenario == Scenario.ONWARD_BEFORE_THE_FIRST_HAS_EMPTIED;
        world.settle();
        int steps = world.steps() - before;
        world.finish(needsDrain);
        return steps;
      } catch (AssertionError | RuntimeException | IOException e) {
        throw new AssertionError(
            e.getMessage() + "\nin " + this + "\n" + String.join("\n", world.story), e);
      }
    }

    int play() throws IOException {
      return play(_ -> {});
    }
  }

  @ParameterizedTest
  @EnumSource
  void survivesAKillOrACutLinkAtEveryStep(Scenario scenario) throws IOException {
    // Even seeds are raw and odd ones a chain; the first two use the default strategy.
    for (long seed = 0; seed < 2L * SEEDS; seed++) {
      Run run = Run.of(scenario, seed);
      int steps = run.play();
      assertThat(steps).isGreaterThan(10);
      for (int step = 0; step < steps; step++) {
        for (Fault fault : List.of(Fault.KILL_A, Fault.KILL_B, Fault.CUT_LINK)) {
          run.with(fault, step).play();
        }
        if (scenario == Scenario.ONWARD_BEFORE_THE_FIRST_HAS_EMPTIED) {
          run.with(Fault.KILL_C, step).play();
        }
      }
    }
  }

  @ParameterizedTest
  @EnumSource
  void survivesEveryKindOfFaultUnderEveryStrategy(Scenario scenario) throws IOException {
    for (long seed = 0; seed < 24L * SEEDS; seed++) {
      Run run = Run.of(scenario, seed);
      int steps = run.play();
      for (Fault fault : Fault.values()) {
        run.with(fault, Math.floorMod((seed * 31 + fault.ordinal()) * 7919, steps)).play();
      }
    }
  }

  @Test
  void aSeedAlwaysTellsTheSameStory() throws IOException {
    Run run = Run.of(Scenario.THERE_AND_BACK, 1).with(Fault.KILL_B, 60);
    assertThat(run.play()).isEqualTo(run.play());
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
        world -> world.network.lateRequest = HandoverSimulationTest::takenForCurrent,
        "stale read|has lost|nothing is kept|has moved|was cancelled|left on former owners");
  }

  /** What a host that checked no epoch would make of an old request: one about its latest move. */
  private static Object takenForCurrent(SimulatedHost callee, Object request) {
    List<Departure> moves =
        callee.host.disks().all().stream().flatMap(disk -> disk.departures.all().stream()).toList();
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
    CachedDisk disk = host.host.disks().named(DISK).local.cached();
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
            .orElse("no run failed");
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
