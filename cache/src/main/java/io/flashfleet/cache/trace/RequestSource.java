package io.flashfleet.cache.trace;

import java.io.IOException;
import java.util.List;

/** Decodes the rows of one file. */
interface RequestSource {
  /** What a row turned out to be. */
  enum Row {
    REQUEST,
    /** A command that is neither a read nor a write, such as a flush or a discard. */
    OTHER_COMMAND,
    /** A heading, a comment, or an event that is not counted. */
    NOTHING,
    END
  }

  Row next(Request request) throws IOException, BadRow;

  TraceFormat format();

  /** Names the latest row, as in "line 7". */
  String position();

  /** What was assumed about the file. */
  List<String> notes();
}
