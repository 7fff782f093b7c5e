package io.flashfleet.migration;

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
    int step) {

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
      scenario.play(world, new MoveOptions(strategy, rate()));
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
