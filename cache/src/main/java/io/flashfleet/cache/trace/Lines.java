package io.flashfleet.cache.trace;

import java.io.IOException;
import java.io.InputStream;

/** Cuts a stream into lines in place. LF, CR LF and CR each end a line. */
final class Lines {
  private static final int MAX_LINE_BYTES = 8192;

  private final InputStream input;
  private final byte[] buffer = new byte[8 * MAX_LINE_BYTES];
  private int start;
  private int end;
  private int next;
  private int limit;
  private boolean afterReturn;
  private long number;

  Lines(InputStream input) {
    this.input = input;
  }

  boolean advance() throws IOException, BadRow {
    number++;
    if (afterReturn && (next < limit || refill()) && buffer[next] == '\n') {
      next++;
    }
    int length = 0;
    boolean ended;
    do {
      int at = next + length;
      while (at < limit && buffer[at] != '\n' && buffer[at] != '\r') {
        at++;
      }
      length = at - next;
      ended = at < limit;
      if (length > MAX_LINE_BYTES) {
        throw new BadRow("the line is over " + MAX_LINE_BYTES + " bytes long");
      }
    } while (!ended && refill());
    start = next;
    end = start + length;
    afterReturn = ended && buffer[end] == '\r';
    next = ended ? end + 1 : end;
    return ended || length > 0;
  }

  private boolean refill() throws IOException {
    System.arraycopy(buffer, next, buffer, 0, limit - next);
    limit -= next;
    next = 0;
    int count = input.read(buffer, limit, buffer.length - limit);
    limit += Math.max(count, 0);
    return count > 0;
  }

  void splitInto(Fields fields) {
    fields.split(buffer, start, end);
  }

  long number() {
    return number;
  }
}
