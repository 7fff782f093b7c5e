package io.flashfleet.migration;

import java.io.IOException;
import java.util.Map;
import java.util.function.Consumer;

/** A run in a {@link World} that can be repeated exactly. It throws if an invariant is broken. */
interface Simulation {
  /**
   * Plays the run, and returns its world as it ended.
   *
   * @param setUp is given the world once its guest has booted, and may arm faults in it
   */
  World play(Consumer<World> setUp) throws IOException;

  /** Plays the run, and returns a hash of each of its parts: see {@link RunDigest}. */
  default Map<String, String> digest(Consumer<World> setUp) throws IOException {
    World ended = play(setUp.andThen(world -> world.digest.start()));
    ended.digestStorage();
    return ended.digest.finish();
  }
}
