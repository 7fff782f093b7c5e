package io.flashfleet.chaos.soak;

import java.util.Locale;

/**
 * One fault, and what a disk is going through when it strikes.
 *
 * @param holdMs how long the fault lasts before it is healed
 * @param seed decides the rest: the destination, the strategy, the exact instant and so on
 */
record Step(
    Fault fault,
    Target target,
    Activity activity,
    TestDisk disk,
    Moment moment,
    int holdMs,
    long seed) {
  enum Fault {
    KILL,
    POWER_CUT,
    PAUSE,
    PARTITION,
    ONE_WAY_PARTITION,
    SESSION_EXPIRY,
    WIPED_FLASH,
    FULL_FLASH,
    CORRUPT_FLASH,
    BACKEND_OUTAGE,
    REPLACED_IMAGE,
    ROLLING_RESTART,
    QUORUM_LOSS,
    CONTROL_NODE_TROUBLE,
    CONTROL_PLANE_DOWN
  }

  /** The agent that a fault strikes, if it strikes one. */
  enum Target {
    OWNER,
    /** Where the disk goes to, if it goes anywhere. */
    DESTINATION,
    /** A bystander; or, in an onward migration, the host in the middle. */
    THIRD
  }

  enum Activity {
    PLAIN_IO,
    MIGRATION,
    /** A second migration, begun while blocks of the first are still on loan. */
    ONWARD_MIGRATION,
    CANCELLED_MIGRATION,
    TAKEOVER
  }

  enum Moment {
    START,
    /** The destination expects the disk; or, in a takeover, the owner is dead. */
    PREPARED,
    /** In a race with the change of owner. */
    SWITCH,
    /** The disk has its new owner, and its cache is still on the way. */
    AFTER
  }

  @Override
  public String toString() {
    return inWords(
        "%s (%s, %d ms) at %s of %s of %s"
            .formatted(fault, target, holdMs, moment, activity, disk));
  }

  static String inWords(Object constants) {
    return constants.toString().toLowerCase(Locale.ROOT).replace('_', ' ');
  }
}
