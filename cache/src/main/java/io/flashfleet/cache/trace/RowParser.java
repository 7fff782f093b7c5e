package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.util.List;

/** Understands the lines of one text format. */
interface RowParser {
  Row parse(Fields fields, Request request) throws BadRow;

  /** What was assumed about the lines so far. */
  default List<String> notes() {
    return List.of();
  }
}
