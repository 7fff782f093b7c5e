package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.util.regex.Pattern;

/**
 * What fio's {@code write_iolog} writes: {@code file action [offset length]}. Version 3 puts the
 * time in microseconds first; in version 2 time passes only by {@code wait} actions.
 */
final class FioParser implements RowParser {

  private static final Pattern FILE = Pattern.compile(".+");

  private final long tickNs;
  private long version;
  private long waitedNs;

  FioParser(TraceOptions options) {
    tickNs = options.tickNs(1000);
  }

  @Override
  public Row parse(Fields fields, Request request) throws BadRow {
    if (fields.count() == 4 && fields.is(0, "fio") && fields.is(3, "iolog")) {
      version = fields.number(2, "version");
      if (version != 2 && version != 3) {
        throw fields.bad(2, "version", "2 or 3");
      }
      return Row.NOTHING;
    }
    if (version == 0) {
      throw new BadRow("expected 'fio version 2 iolog' or 'fio version 3 iolog'");
    }
    int file = version == 3 ? 1 : 0;
    int action = file + 1;
    if (fields.count() == action + 1
        && (fields.is(action, "add") || fields.is(action, "open") || fields.is(action, "close"))) {
      return Row.NOTHING;
    }
    if (fields.count() != action + 3) {
      throw new BadRow("expected a file, an action, an offset and a length");
    }
    if (fields.is(action, "wait")) {
      waitedNs += fields.number(action + 1, "wait") * tickNs;
      return Row.NOTHING;
    }
    if (fields.is(action, "trim") || fields.is(action, "sync") || fields.is(action, "datasync")) {
      return Row.OTHER_COMMAND;
    }
    request.timeNs = version == 3 ? fields.number(0, "time") * tickNs : waitedNs;
    request.volume = fields.name(file, "file", FILE);
    request.write = fields.isWrite(action, "read", "write");
    request.setRange(
        fields.number(action + 1, "offset"), 1, fields.number(action + 2, "length"), 1);
    return Row.REQUEST;
  }
}
