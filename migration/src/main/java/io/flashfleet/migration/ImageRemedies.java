package io.flashfleet.migration;

import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageChange.Cause;
import org.jspecify.annotations.Nullable;

/** What to tell an operator whose image has changed. */
final class ImageRemedies {
  private ImageRemedies() {}

  /** {@code whereabouts} is where the old image is now, if that is known. */
  static String forStoppedDisk(
      String disk,
      ImageChange change,
      long dirtyBytes,
      boolean hasGuest,
      @Nullable String whereabouts) {
    String cause = change.describe() + ", so disk " + disk + " has stopped";
    String reopen = "`disk reopen " + disk;
    String stopVm = hasGuest ? "stop its VM and " : "";
    String keepImage =
        dirtyBytes == 0
            ? "To go on with the image as it is now, %srun %s --discard-dirty`"
                .formatted(stopVm, reopen)
            : "To keep the image as it is now and lose those, %srun %s --discard-dirty`"
                .formatted(stopVm, reopen);
    String keepData = dirtyBytes == 0 ? "go on with the old image" : "keep them";
    return "%s%s. %s%s"
        .formatted(
            cause,
            dirtyBytes == 0
                ? ", with nothing dirty"
                : ", with %d dirty bytes kept on flash".formatted(dirtyBytes),
            change.cause() == Cause.GONE
                ? "If its storage is not mounted, mount it. "
                : keepImage + ". ",
            switch (change.cause()) {
              case WRITTEN, RESIZED, REBASED ->
                  "If its content is in fact what it was, run %s --force` to %s"
                      .formatted(reopen, dirtyBytes == 0 ? "go on" : keepData);
              case GONE, REPLACED, RENUMBERED ->
                  "To %s, %s".formatted(keepData, findOldImage(reopen, whereabouts));
            });
  }

  private static String findOldImage(String reopen, @Nullable String whereabouts) {
    if (whereabouts == null) {
      return "put the old image back, or run %s --image PATH` with its new name; add --force if that is a copy"
          .formatted(reopen);
    }
    return whereabouts.startsWith("/proc/")
        ? "save the deleted image with `cp %s COPY` before the agent stops, and run %s --image COPY --force`"
            .formatted(whereabouts, reopen)
        : "run %s --image %s`".formatted(reopen, whereabouts);
  }

  static String forRecovery(ImageChange change) {
    return change.describe()
        + ", so the dirty data stays on flash. Put the old image back; or start the agent, and choose with `disk reopen`; or, if the content is in fact what it was, add --force";
  }

  static String forTakeover(ImageChange change) {
    return change.describe()
        + " since its owner last saw it, so a replica's data may not belong in it. Put the old image back; or keep the image as it is now with --discard-dirty; or, if the content is in fact what it was, add --force";
  }
}
