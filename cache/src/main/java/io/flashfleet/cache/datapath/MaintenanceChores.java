package io.flashfleet.cache.datapath;

import io.flashfleet.cache.work.Chore;
import java.io.IOException;
import java.util.List;
import java.util.function.Predicate;

/** A disk's background work. Each piece counts as a request, so a quiesced disk does none. */
public record MaintenanceChores(DiskState disk, QuiesceLock<CachedImage> quiesceLock) {
  private interface Piece {
    void runOn(CachedImage image) throws IOException;
  }

  public List<Chore> chores() {
    return List.of(
        chore("clean", image -> image.cleaner.isDue(), image -> image.cleaner.cleanInBackground()),
        chore(
            "find the journals of",
            _ -> disk.journals.isSearchDue(),
            CachedImage::searchForJournals),
        chore(
            "flush",
            image -> image.backend.isSettlingDue(),
            image -> image.backend.settleQuietParts()));
  }

  private Chore chore(String verb, Predicate<CachedImage> isDue, Piece piece) {
    return new Chore(
        verb + " disk " + disk.name,
        () ->
            quiesceLock.peek() instanceof CachedImage image
                && !quiesceLock.isQuiescing()
                && disk.store.failure() == null
                && isDue.test(image),
        () -> {
          if (quiesceLock.tryEnter() instanceof CachedImage image) {
            try {
              piece.runOn(image);
            } finally {
              quiesceLock.leave();
            }
          }
        });
  }
}
