package io.flashfleet.migration;

import java.util.function.Consumer;

/** What can strike. Between steps, the "soon" faults land inside flash and image I/O. */
enum Fault {
  NONE(_ -> {}),
  KILL_A(world -> world.a.crash(0, world.random.nextBoolean())),
  KILL_B(world -> world.b.crash(0, world.random.nextBoolean())),
  KILL_C(world -> world.c.crash(0, world.random.nextBoolean())),
  CUT_LINK(world -> world.network.setCut(true)),
  KILL_SOON(world -> anyHost(world).crash(world.random.nextInt(1, 12), false)),
  CUT_POWER_SOON(world -> anyHost(world).crash(world.random.nextInt(1, 12), true)),
  FAIL_A_CALL_SOON(world -> anyHost(world).hiccup(world.random.nextInt(1, 12))),
  KILL_AND_RECOVER_OFFLINE(world -> world.hosts.forEach(SimulatedHost::crashAndRecover)),
  CORRUPT_A_CHUNK(world -> world.network.corruptNextChunk()),
  LOSE_ZOOKEEPER(world -> world.registry.setReachable(false)),
  RENAME_THE_IMAGE(world -> world.storage.rename("aside")),
  REPLACE_THE_IMAGE(Fault::replaceTheImage),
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

  /** The restart makes every host look the name up. */
  private static void replaceTheImage(World world) {
    if (world.guest.host().isVmRunning()) {
      world.storage.displace("aside");
      if (world.random.nextBoolean()) {
        world.hosts.forEach(host -> host.crash(0, false));
      }
    }
  }
}
