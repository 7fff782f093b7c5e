package io.flashfleet.migration.replica;

import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** The rosters on shared storage, as one host reaches them. Changes are atomic and durable. */
public interface Rosters {
  /** Keeps each as {@code .NAME.flashfleet-replicas}, beside its image. */
  Rosters BESIDE_IMAGES = new RosterFiles();

  /** Returns null if the image has none, and fails if the image itself is out of reach. */
  @Nullable Roster read(String image) throws IOException;

  void write(Roster roster) throws IOException;

  void delete(String image) throws IOException;
}
