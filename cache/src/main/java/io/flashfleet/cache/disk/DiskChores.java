package io.flashfleet.cache.disk;

import io.flashfleet.cache.work.Chore;
import java.io.IOException;
import java.util.List;
import java.util.function.Predicate;

/** A disk's background work. It stands aside whenever the disk's gate is held. */
public final class DiskChores {
  private DiskChores() {}

  private interface Piece {
    void runOn(DataPath path) throws IOException;
  }

  public static List<Chore> of(Disk disk) {
    return List.of(
        chore(
            disk, "clean", path -> path.cleaner.isDue(), path -> path.cleaner.cleanInBackground()),
        chore(
            disk, "find the journals of", _ -> disk.journals.isSearchDue(), disk.journals::search),
        chore(
            disk,
            "flush",
            path -> path.backend.isSettlingDue(),
            path -> path.backend.settleQuietParts()));
  }

  private static Chore chore(Disk disk, String verb, Predicate<DataPath> isDue, Piece piece) {
    Gate gate = disk.gate;
    return new Chore(
        verb + " disk " + disk.name,
        () -> {
          DataPath path = gate.peek();
          return path != null && !gate.isHeld() && disk.store.failure() == null && isDue.test(path);
        },
        () -> {
          DataPath path = gate.tryEnter();
          if (path != null) {
            try {
              piece.runOn(path);
            } finally {
              gate.leave();
            }
          }
        });
  }
}
