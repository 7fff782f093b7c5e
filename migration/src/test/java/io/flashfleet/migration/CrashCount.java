package io.flashfleet.migration;

/**
 * Counts the crashes of a {@link World}. All the agents that go down between two restarts make one
 * crash, which is a power cut if any of their hosts lost power, and otherwise a kill.
 */
final class CrashCount {
  private int kills;
  private int powerCuts;
  private boolean isPending;
  private boolean hasLostPower;

  void noteDown(boolean isPowerCut) {
    isPending = true;
    hasLostPower |= isPowerCut;
  }

  void noteRestart() {
    if (hasLostPower) {
      powerCuts++;
    } else if (isPending) {
      kills++;
    }
    isPending = false;
    hasLostPower = false;
  }

  int kills() {
    return kills;
  }

  int powerCuts() {
    return powerCuts;
  }
}
