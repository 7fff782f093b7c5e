package io.flashfleet.cache;

import io.flashfleet.Internal;
import io.flashfleet.cache.policy.DiskSettings.Caching;

/**
 * Where a disk's writes go, and whether its reads are cached.
 *
 * <p>A new mode is a new row of this table. If it needs a behaviour that {@link Caching} has no
 * flag for, add the flag, and act on it in the data path's {@code Writer} or {@code CachedImage}.
 */
public enum WriteMode {
  /** Writes reach the image before they complete, and are cached too. */
  WRITE_THROUGH(/* writesBack= */ false, /* cachesWrites= */ true, /* cachesReads= */ true),
  /** Writes complete on flash, and the cleaner copies them to the image later. */
  WRITE_BACK(/* writesBack= */ true, /* cachesWrites= */ true, /* cachesReads= */ true),
  /** Writes go to the image alone. Reads are cached. */
  WRITE_AROUND(/* writesBack= */ false, /* cachesWrites= */ false, /* cachesReads= */ true),
  /** Nothing new is cached. */
  PASS_THROUGH(/* writesBack= */ false, /* cachesWrites= */ false, /* cachesReads= */ false);

  final Caching caching;

  WriteMode(boolean writesBack, boolean cachesWrites, boolean cachesReads) {
    caching = new Caching(writesBack, cachesWrites, cachesReads);
  }

  /** Whether the mode leaves dirty data on flash. */
  @Internal
  public boolean writesBack() {
    return caching.writesBack();
  }
}
