package io.flashfleet.cache.trace;

import java.io.IOException;

/** A trace that cannot be read. The message names the file, the line and the cause. */
public final class TraceException extends IOException {
  private static final long serialVersionUID = 1;

  TraceException(String message) {
    super(message);
  }
}
