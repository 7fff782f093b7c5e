package io.flashfleet.migration.handover;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.replica.Mender;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * The drain before a handover. It leaves behind the dirty blocks that are bad on flash and that no
 * replica has, which then go on loan and stay errors. The guest has already moved, so it could
 * never overwrite them here, and to wait for them would keep it from writing any block at all.
 */
final class LastDrain {
  private LastDrain() {}

  static void run(CachedDisk disk, @Nullable Mirror mirror) throws IOException {
    try {
      disk.drain(_ -> {});
    } catch (StorageException e) {
      if (!Mender.isAllDirtyDataBad(disk)) {
        throw e;
      }
      if (mirror != null && mirror.mender().rescue()) {
        run(disk, mirror);
      }
    }
  }
}
