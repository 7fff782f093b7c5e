package io.flashfleet.migration.serving;

import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageChange.Cause;
import io.flashfleet.migration.state.DiskSpec;
import org.jspecify.annotations.Nullable;

/** What to tell an operator whose image has changed. */
public final class ImageRemedies {
  private ImageRemedies() {}

  /** {@code whereabouts} is where the old top layer is now, if that is known. */
  static String forStoppedDisk(
      DiskSpec disk,
      ImageChange change,
      long dirtyBytes,
      boolean hasGuest,
      @Nullable String whereabouts) {
    String reopen = "`disk reopen " + disk.name();
    String loss = dirtyBytes == 0 ? "" : " and lose those";
    String keepImage =
        change.cause() == Cause.GONE
            ? "If its storage is not mounted, mount it. To give the disk up%s, run `disk detach %s --discard-dirty`"
                .formatted(loss, disk.name())
            : "To keep the image as it is now%s, %srun %s --discard-dirty`"
                .formatted(loss, hasGuest ? "stop its VM and " : "", reopen);
    if (change.cause() == Cause.MIXED) {
      keepImage =
          "If that was a restore, repeat it; then%s run %s --discard-dirty`"
              .formatted(hasGuest ? " stop its VM and" : "", reopen);
    }
    String goal = dirtyBytes == 0 ? "go on with the old image" : "keep them";
    String keepData =
        switch (change.cause()) {
          case WRITTEN, MIXED, RESIZED, REBASED ->
              "If its content is in fact what it was%s, run %s --force` to %s"
                  .formatted(
                      change.cause() == Cause.RESIZED
                          ? ", and it has only grown (writes that were not flushed may be lost)"
                          : "",
                      reopen,
                      goal);
          case GONE, REPLACED, RENUMBERED ->
              "To %s, %s"
                  .formatted(
                      goal,
                      change.isBase()
                          ? findOldBase(reopen, disk)
                          : findOldImage(reopen, whereabouts));
        };
    return "%s%s, so disk %s has stopped, with %s. %s. %s"
        .formatted(
            change.isBase() ? "the backing file " : "",
            change.describe(),
            disk.name(),
            dirtyBytes == 0 ? "nothing dirty" : dirtyBytes + " dirty bytes kept on flash",
            keepImage,
            keepData);
  }

  private static String findOldBase(String reopen, DiskSpec disk) {
    return "put the old backing file back; or, if an exact copy has taken its place, run %s --force`; or give its new name to the layer above it (the top one is %s) with `qemu-img rebase -u -b NAME -F FORMAT LAYER`, and run %s --force`"
        .formatted(reopen, disk.image(), reopen);
  }

  private static String findOldImage(String reopen, @Nullable String whereabouts) {
    if (whereabouts == null) {
      return "put the old image back, or run %s --image PATH` with its new name; add --force if that is a copy"
          .formatted(reopen);
    }
    return whereabouts.startsWith("/proc/")
        ? "save the deleted image with `cp %s COPY` to a place under an image root before the agent stops, and run %s --image COPY --force`"
            .formatted(whereabouts, reopen)
        : "run %s --image %s`".formatted(reopen, whereabouts);
  }

  public static String forRecovery(String disk, ImageChange change) {
    return change.describe()
        + ", so the dirty data stays on flash. Put the old image back; or start the agent, and choose with `disk reopen`"
        + (change.cause() == Cause.RENUMBERED
            ? ""
            : "; or, if the content is in fact what it was, add --force " + disk);
  }

  public static String forTakeover(ImageChange change) {
    return change.describe()
        + " since its owner last saw it, so a replica's data may not belong in it. Put the old image back; or keep the image as it is now with --discard-dirty; or, if the content is in fact what it was, add --force";
  }
}
