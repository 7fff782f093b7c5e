package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;

/** The setting of tests that run a replicated disk in a {@link World}. */
abstract class ReplicaWorlds {
  /** An empty file that stands for the simulated image, so that it can have a claim. */
  static Path image;

  // Claims are real files, and syncing thousands of them is quick only in memory. The path is
  // stored
  // on flash, so it takes the first free number and no random name: a later replay gets the same.
  @BeforeAll
  static void makeImage() throws IOException {
    for (int number = 1000; ; number++) {
      try {
        Path directory = Files.createDirectory(Path.of("/dev/shm/flashfleet-" + number));
        image = Files.createFile(directory.resolve("image"));
        return;
      } catch (FileAlreadyExistsException anotherProcessHasIt) {
        continue;
      }
    }
  }

  @AfterAll
  static void removeImage() throws IOException {
    removeNotes();
    Files.delete(image);
    Files.delete(image.getParent());
  }

  /** The claim and the image's version. */
  private static List<Path> notes() {
    return List.of(
        image.resolveSibling(".image.flashfleet"),
        image.resolveSibling(".image.flashfleet-version"));
  }

  private static void removeNotes() throws IOException {
    for (Path note : notes()) {
      Files.deleteIfExists(note);
    }
  }

  static void digestNotes(World world) throws IOException {
    for (Path note : notes()) {
      world.digest.add("claim", Files.exists(note) ? Files.readString(note) : "none");
    }
  }

  static World boot(long seed, int replicas) throws IOException {
    removeNotes();
    World world = new World(seed, ImageFormat.values()[(int) (seed % 2)]);
    world.boot(image.toString(), WriteMode.WRITE_BACK, replicas);
    world.guest.flush();
    return world;
  }

  static void set(World world, UnaryOperator<DiskOptions> change) throws IOException {
    world.insist("set", world.a, () -> world.a.host.setOptions(DISK, change));
  }

  static Protection protection(SimulatedHost host) throws IOException {
    return host.host.show(DISK).protection();
  }

  static SimulatedHost keeper(World world) throws IOException {
    return world.host(protection(world.a).agents().getFirst());
  }

  static void takeOver(SimulatedHost host, TakeoverOptions options) throws IOException {
    host.isTakingOver = true;
    try {
      host.host.takeOver(DISK, options, _ -> {});
    } finally {
      host.isTakingOver = false;
    }
  }

  static void lose(SimulatedHost owner) {
    owner.switchOff();
    owner.isSuperseded = true;
    owner.setVmRunning(false);
  }

  /** Lets cleaners and everything else run until there is nothing left to do. */
  static void rest(World world) throws IOException {
    for (int i = 0; i < 6; i++) {
      world.settle();
      for (SimulatedHost host : world.hosts) {
        for (int steps = 0; steps < 20 && !host.process.isDead() && host.cache.step(); ) {
          steps++;
        }
      }
    }
  }

  static void restart(SimulatedHost host) throws IOException {
    host.crash(0, false);
    host.isOff = false;
    host.heal();
  }
}
