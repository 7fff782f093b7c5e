package io.flashfleet.migration;

import io.flashfleet.migration.offline.OfflineRecovery;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/** The writing of a flash's dirty data to its images, with no agent running. */
public final class Recovery {
  /**
   * What became of one disk's dirty data.
   *
   * @param problem why the image is not complete, and the remedy
   */
  public record Outcome(String disk, String image, long writtenBytes, @Nullable String problem) {}

  private Recovery() {}

  /** Recovers a flash, and tells {@code progress} each disk's remaining bytes. */
  @Deprecated
  public static List<Outcome> run(Path flash, BiConsumer<String, Long> progress)
      throws IOException {
    return OfflineRecovery.run(flash, RecoveryOptions.DEFAULTS, progress);
  }
}
