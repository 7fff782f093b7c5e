package io.flashfleet.migration.transfer;

import io.flashfleet.cache.CachedDisk;
import java.io.IOException;

/** A way to use a cached disk that keeps it from being frozen or closed meanwhile. */
public interface DiskAccess {
  /** Something to do with the disk. It must not wait for another agent. */
  interface Action {
    void run(CachedDisk disk) throws IOException;
  }

  /** Runs the action, or throws if this host no longer serves the disk. */
  void use(Action action) throws IOException;
}
