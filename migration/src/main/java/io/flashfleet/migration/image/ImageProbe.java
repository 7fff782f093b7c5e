package io.flashfleet.migration.image;

import io.flashfleet.storage.Fingerprint;
import java.io.IOException;

/** Looks at images by name, without opening them. */
public interface ImageProbe {
  /** Fails with NOT_FOUND if the name leads nowhere. */
  Fingerprint examine(String name) throws IOException;

  /** Makes an image's version durable. */
  void syncVersion(String name) throws IOException;
}
