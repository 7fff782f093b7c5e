package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.util.Locale;
import java.util.regex.Pattern;

/**
 * The default output of blkparse: {@code device cpu sequence time pid action rwbs sector + count}.
 * A request appears once for each step on its way, so only one action is counted.
 */
final class BlkparseParser implements RowParser {
  private static final int ACTION = 5;
  private static final int RWBS = 6;
  private static final int SECTOR = 7;
  private static final Pattern DEVICE = Pattern.compile("[0-9]+,[0-9]+");

  private final TraceOptions options;
  private final String action;
  private boolean inSummary;

  BlkparseParser(TraceOptions options) {
    this.options = options;
    this.action = String.valueOf(options.blkparseEvent()).toLowerCase(Locale.ROOT);
  }

  @Override
  public Row parse(Fields fields, Request request) throws BadRow {
    if (!fields.startsWithDigit(0)) {
      inSummary |= fields.text(0).matches("CPU\\d+|Total|Input|Throughput");
      if (inSummary) {
        return Row.NOTHING;
      }
    }
    inSummary = false;
    if (fields.count() <= RWBS || !fields.contains(0, ',')) {
      throw new BadRow("expected an event such as '8,0 1 5 0.25 3645 D R 4938888 + 256'");
    }
    request.volume = fields.name(0, "device", DEVICE);
    fields.number(4, "process");
    request.timeNs = fields.timeNs(3, options.tickNs(1_000_000_000));
    if (!fields.is(ACTION, action)) {
      return Row.NOTHING;
    }
    request.write = fields.contains(RWBS, 'W');
    if ((!request.write && !fields.contains(RWBS, 'R')) || fields.contains(RWBS, 'D')) {
      return Row.OTHER_COMMAND;
    }
    if (fields.count() > SECTOR + 2 && fields.is(SECTOR + 1, "+")) {
      int unit = options.sectorBytes();
      request.setRange(
          fields.number(SECTOR, "sector"), unit, fields.number(SECTOR + 2, "length"), unit);
      return Row.REQUEST;
    }
    // Empty flushes and pass-through commands have no range, but still end with their process.
    if (fields.contains(fields.count() - 1, ']')) {
      return Row.OTHER_COMMAND;
    }
    throw new BadRow("the event is cut short: expected 'SECTOR + COUNT' after its type");
  }
}
