package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.storage.StorageException;
import java.io.IOException;

/** What happens to the simulated VM, in the order in which libvirt and QEMU would do it. */
enum Scenario {
  LIVE_MIGRATION {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      migrate(world, world.b, options, 8);
    }
  },

  /** The VM overwrites on each host, and returns before its old blocks have left. */
  THERE_AND_BACK {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      migrate(world, world.b, options, 3);
      migrate(world, world.a, options, 3);
      migrate(world, world.b, options, 3);
    }
  },

  ONWARD_BEFORE_THE_FIRST_HAS_EMPTIED {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      migrate(world, world.b, new MoveOptions(Strategy.ON_DEMAND, null), 4);
      migrate(world, world.c, options, 6);
    }
  },

  CANCELLED {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      begin(world, world.b, options);
      stop(world, world.b);
      world.live(4, true);
      world.settle();
      if (world.a.host.show(DISK).epoch() != 1) {
        throw new AssertionError("a cancelled migration moved the disk");
      }
    }
  },

  CANCELLED_AND_TRIED_AGAIN {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      begin(world, world.b, options);
      stop(world, world.b);
      world.live(3, true);
      migrate(world, world.random.nextBoolean() ? world.b : world.c, options, 4);
    }
  },

  TOO_LITTLE_FLASH {
    @Override
    void prepare(World world) throws IOException {
      world.b.installFlash(World.TINY_FLASH);
      world.guest.write(0, SharedStorage.SECTORS);
    }

    @Override
    void play(World world, MoveOptions options) throws IOException {
      migrate(world, world.b, options, 6);
    }
  },

  /** Refused while the VM runs, and taken with its cache once it has stopped. */
  STARTED_TWICE {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      refuseStart(world, world.b);
      world.live(2, true);
      begin(world, world.c, options);
      refuseStart(world, world.b);
      world.guest.pause();
      stop(world, world.c);
      stop(world, world.a);
      world.insist("start", world.b, () -> world.b.host.start(DISK));
      world.guest.startOn(world.b);
      world.live(4, true);
    }
  },

  /** With no write to cause the handover, the source's release does. */
  GUEST_ONLY_READS {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      begin(world, world.b, options);
      world.guest.setReadOnly(true);
      switchOver(world, world.b);
      world.live(3, false);
      world.guest.flush();
      if (!world.a.isRecordedOwner()) {
        throw new AssertionError("a read or a flush caused a handover");
      }
      stop(world, world.a);
      world.live(4, false);
    }
  },

  ZOOKEEPER_DOWN {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      begin(world, world.b, options);
      world.setZooKeeperDown(true);
      switchOver(world, world.b);
      world.guest.write();
      stop(world, world.a);
      world.live(4, true);
    }
  },

  MOVED_WHILE_IDLE {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      world.guest.pause();
      world.a.setVmRunning(false);
      world.insist(
          "move",
          world.a,
          () -> {
            if (world.a.isRecordedOwner()) {
              world.a.host.move(DISK, "b", options);
            }
          });
      world.settle();
      world.guest.startOn(world.b);
      world.live(4, true);
    }
  },

  /** The operator restores the image of a stopped VM, with no word to the agents. */
  RESTORED_WHILE_STOPPED {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      world.guest.pause();
      stop(world, world.a);
      world.insist("drain", world.a, () -> world.a.host.drain(DISK, _ -> {}));
      world.settle();
      world.note("restore");
      world.storage.restore(world.random.nextBoolean());
      world.oracle.restored();
      SimulatedHost next = world.random.nextBoolean() ? world.a : world.b;
      world.insist("start", next, () -> next.host.start(DISK));
      world.guest.startOn(next);
      world.live(6, true);
    }
  },

  /**
   * Another file takes the name under a running guest, and the operator says where the image went.
   */
  RENAMED_UNDER_THE_GUEST {
    @Override
    void play(World world, MoveOptions options) throws IOException {
      world.settle();
      world.insist(
          "reopen",
          world.a,
          () -> {
            world.storage.displace("renamed");
            world.a.host.reopen(DISK, new ReopenOptions("renamed", false, false));
          });
      world.live(4, true);
      migrate(world, world.b, options, 4);
    }
  };

  void prepare(World world) throws IOException {}

  abstract void play(World world, MoveOptions options) throws IOException;

  private static void migrate(World world, SimulatedHost to, MoveOptions options, int requests)
      throws IOException {
    SimulatedHost from = world.guest.host();
    begin(world, to, options);
    switchOver(world, to);
    world.guest.read();
    world.guest.write();
    stop(world, from);
    // Writes that pass the flash by are those that a late copy could undo.
    WriteMode mode = WriteMode.values()[world.random.nextInt(WriteMode.values().length)];
    if (world.random.nextInt(3) == 0 && to.isRecordedOwner() && !to.process.isDead()) {
      world.attempt(
          () -> {
            if (to.host.show(DISK).state() == DiskInfo.State.OWNED) {
              to.host.setOptions(DISK, before -> before.withMode(mode));
            }
          });
    }
    world.live(requests, true);
  }

  /** The destination's QEMU starts and reads a sector, while the guest still runs on the source. */
  private static void begin(World world, SimulatedHost to, MoveOptions options) throws IOException {
    world.insist("expect", to, () -> to.host.expect(DISK, options));
    to.setVmRunning(true);
    world.guest.read(to, 0, 1);
    // The further the pre-copy has come, the more of the guest's writes outdate a copied block.
    world.background(world.random.nextInt(8));
    world.live(5, true);
  }

  private static void switchOver(World world, SimulatedHost to) throws IOException {
    world.guest.pause();
    world.note("switch over to " + to);
    world.guest.startOn(to);
  }

  private static void stop(World world, SimulatedHost host) throws IOException {
    host.setVmRunning(false);
    world.insist("release", host, () -> host.host.release(DISK));
  }

  private static void refuseStart(World world, SimulatedHost host) throws IOException {
    world.insist(
        "start",
        host,
        () -> {
          try {
            host.host.start(DISK);
          } catch (StorageException e) {
            if (e.kind() == StorageException.Kind.IN_USE) {
              return;
            }
            throw e;
          }
          throw new AssertionError("the VM was started twice");
        });
  }
}
