package io.flashfleet.migration.replica;

import io.flashfleet.storage.Images;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** The rosters on shared storage, as one host reaches them. Changes are atomic and durable. */
public interface Rosters {
  /** Keeps each as {@code .NAME.flashfleet-replicas}, beside an image under the image roots. */
  static Rosters beside(Images images) {
    return new RosterFiles(images);
  }

  /** Returns null if the image has none, and fails if the image itself is out of reach. */
  @Nullable Roster read(String image) throws IOException;

  void write(Roster roster) throws IOException;

  void delete(String image) throws IOException;
}
