package io.flashfleet.chaos.soak;

import java.util.List;
import java.util.Random;

/** A step, with its parts given to agents. */
record Scene(Step step, Load load, Node owner, Node destination, Node third) {
  static Scene of(Step step, Load load, List<Node> agents) {
    int owner = agents.indexOf(load.host());
    int distance = 1 + Math.floorMod(step.seed(), 2);
    return new Scene(
        step,
        load,
        load.host(),
        agents.get((owner + distance) % 3),
        agents.get((owner + 2 * distance) % 3));
  }

  Node victim() {
    return switch (step.target()) {
      case OWNER -> owner;
      case DESTINATION -> destination;
      case THIRD -> third;
    };
  }

  /** Each thread draws from its own, so that the seed decides whatever their order. */
  Random random(String purpose) {
    return new Random(step.seed() ^ purpose.hashCode());
  }
}
