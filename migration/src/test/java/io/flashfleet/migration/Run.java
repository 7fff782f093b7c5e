package io.flashfleet.migration;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.util.function.Consumer;

/** One repeatable run of a {@link Scenario}, in which a fault strikes at one step. */
record Run(
    Scenario scenario,
    ImageFormat format,
    WriteMode mode,
    Strategy strategy,
    long seed,
    Fault fault,
    int step)
    implements Simulation {

  /** Everything but the fault follows from the seed. */
  static Run of(Scenario scenario, long seed) {
    ImageFormat format = ImageFormat.values()[(int) (seed % 2)];
    WriteMode mode = seed / 8 % 3 == 2 ? WriteMode.WRITE_THROUGH : WriteMode.WRITE_BACK;
    Strategy strategy = Strategy.values()[3 - (int) (seed / 2 % 4)];
    return new Run(scenario, format, mode, strategy, seed, Fault.NONE, -1);
  }

  /** Under a limit a loan takes several batches, so faults also strike between their commits. */
  private long rate() {
    return seed % 3 == 2 ? 320 << 10 : 0;
  }

  /** Most runs leave the cleaner off, so that there is dirty data to move. */
  private Cleaning cleaning() {
    return switch ((int) (seed % 7)) {
      case 3 -> Cleaning.EAGER;
      case 6 -> Cleaning.IDLE;
      default -> Cleaning.OFF;
    };
  }

  Run with(Fault fault, int step) {
    return new Run(scenario, format, mode, strategy, seed, fault, step);
  }

  @Override
  public World play(Consumer<World> setUp) throws IOException {
    World world = new World(seed, format);
    try {
      world.boot("simulated", mode, cleaning(), 0);
      scenario.prepare(world);
      world.beginFaults();
      setUp.accept(world);
      if (step >= 0) {
        world.strike(step, fault.strike);
      }
      scenario.play(world, new MoveOptions(strategy, rate()));
      boolean needsDrain =
          strategy == Strategy.ON_DEMAND
              || scenario == Scenario.ONWARD_BEFORE_THE_FIRST_HAS_EMPTIED;
      world.settle();
      world.endFaults();
      world.finish(needsDrain);
      return world;
    } catch (AssertionError | RuntimeException | IOException e) {
      throw world.failure(this, e);
    }
  }

  /** Returns the number of protocol steps at which a fault could strike. */
  int play() throws IOException {
    return play(_ -> {}).faultySteps();
  }
}
