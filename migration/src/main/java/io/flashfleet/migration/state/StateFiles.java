package io.flashfleet.migration.state;

import java.io.Closeable;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** A flat directory of small files. A call that throws may or may not have taken effect. */
public interface StateFiles extends Closeable {
  List<String> list() throws IOException;

  /** Returns a file's content, or null if there is no such file. */
  byte @Nullable [] read(String name) throws IOException;

  /** Makes or replaces a file, atomically and durably. */
  void replace(String name, byte[] content) throws IOException;

  /** Writes into a file. This outlives the process, but a power cut only after {@link #sync}. */
  void write(String name, long position, byte[] content) throws IOException;

  void sync(String name) throws IOException;

  /** Removes a file durably, if it exists. */
  void delete(String name) throws IOException;
}
