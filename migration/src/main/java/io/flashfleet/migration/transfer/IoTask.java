package io.flashfleet.migration.transfer;

import io.flashfleet.Internal;
import java.io.IOException;

/** A {@link Runnable} that may fail with an {@link IOException}. */
@Internal
public interface IoTask {
  void run() throws IOException;
}
