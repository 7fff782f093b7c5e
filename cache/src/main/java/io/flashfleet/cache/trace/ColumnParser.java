package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.util.List;
import java.util.Locale;
import java.util.regex.Pattern;

/** The formats that are a table with one request a row. */
abstract class ColumnParser implements RowParser {
  private static final long SECOND_NS = 1_000_000_000;
  private static final Pattern NUMBER = Pattern.compile("[0-9]+");
  private static final Pattern HOST = Pattern.compile("[\\w.-]*\\w");

  final TraceOptions options;
  private final List<String> columns;

  private ColumnParser(TraceOptions options, String... columns) {
    this.options = options;
    this.columns = List.of(columns);
  }

  @Override
  public final List<String> columns() {
    return columns;
  }

  @Override
  public final Row parse(Fields fields, Request request) throws BadRow {
    if (fields.count() < columns.size() || (fields.count() > columns.size() && !allowsExtras())) {
      throw new BadRow(
          "expected %d fields (%s), but found %d"
              .formatted(columns.size(), String.join(", ", columns), fields.count()));
    }
    return parseColumns(fields, request);
  }

  boolean allowsExtras() {
    return false;
  }

  abstract Row parseColumns(Fields fields, Request request) throws BadRow;

  /** Reads a volume that is a number. */
  static String volume(Fields fields, int field) throws BadRow {
    return fields.name(field, "volume", NUMBER);
  }

  static final class Msr extends ColumnParser {
    private String host = "";
    private long disk = -1;
    private String volume = "";

    Msr(TraceOptions options) {
      super(
          options, "timestamp", "hostname", "disknumber", "type", "offset", "size", "responsetime");
    }

    @Override
    Row parseColumns(Fields fields, Request request) throws BadRow {
      request.timeNs = fields.number(0, "time") * options.tickNs(100);
      String rowHost = fields.name(1, "host", HOST);
      long rowDisk = fields.number(2, "disk");
      if (rowDisk != disk || !rowHost.equals(host)) {
        host = rowHost;
        disk = rowDisk;
        volume = host.toLowerCase(Locale.ROOT) + "_" + disk;
      }
      request.volume = volume;
      request.write = fields.isWrite(3, "read", "write");
      request.setRange(fields.number(4, "offset"), 1, fields.number(5, "size"), 1);
      return Row.REQUEST;
    }
  }

  static final class CloudPhysics extends ColumnParser {
    CloudPhysics(TraceOptions options) {
      super(options, "version", "time", "op", "size", "lbn");
    }

    @Override
    Row parseColumns(Fields fields, Request request) throws BadRow {
      if (!fields.is(0, "1") && !fields.is(0, "2")) {
        throw fields.bad(0, "version", "1 or 2");
      }
      request.timeNs = fields.number(1, "time") * options.tickNs(1000);
      request.setRange(
          fields.number(4, "sector"), options.sectorBytes(), fields.number(3, "size"), 1);
      return Scsi.classify(fields.hexByte(2, "operation"), request);
    }
  }

  /** DiskSim counts milliseconds with a fraction; MQSim uses its layout with whole nanoseconds. */
  static final class DiskSim extends ColumnParser {
    private long tickNs;

    DiskSim(TraceOptions options) {
      super(options, "time", "device", "sector", "sectors", "flags");
    }

    @Override
    Row parseColumns(Fields fields, Request request) throws BadRow {
      boolean hasFraction = fields.contains(0, '.');
      if (tickNs == 0) {
        tickNs = options.tickNs(hasFraction ? 1_000_000 : 1);
      } else if (hasFraction && tickNs == 1 && options.timeUnit() == null) {
        throw new BadRow("the time has a fraction, unlike the first one; give --time-unit");
      }
      request.timeNs = fields.timeNs(0, tickNs);
      request.volume = volume(fields, 1);
      int unit = options.sectorBytes();
      request.setRange(fields.number(2, "sector"), unit, fields.number(3, "length"), unit);
      request.write = fields.isWrite(4, "1", "0");
      return Row.REQUEST;
    }

    @Override
    public List<String> notes() {
      String unit = tickNs == 1 ? "nanoseconds" : "milliseconds";
      return options.timeUnit() == null
          ? List.of("times were taken as " + unit + "; give --time-unit if they are not")
          : List.of();
    }
  }

  static final class Spc extends ColumnParser {
    Spc(TraceOptions options) {
      super(options, "asu", "lba", "size", "opcode", "timestamp");
    }

    @Override
    boolean allowsExtras() {
      return true;
    }

    @Override
    Row parseColumns(Fields fields, Request request) throws BadRow {
      request.volume = volume(fields, 0);
      request.setRange(
          fields.number(1, "sector"), options.sectorBytes(), fields.number(2, "size"), 1);
      request.write = fields.isWrite(3, "r", "w");
      request.timeNs = fields.timeNs(4, options.tickNs(SECOND_NS));
      return Row.REQUEST;
    }
  }

  static final class Tencent extends ColumnParser {
    Tencent(TraceOptions options) {
      super(options, "timestamp", "offset", "size", "iotype", "volumeid");
    }

    @Override
    Row parseColumns(Fields fields, Request request) throws BadRow {
      request.timeNs = fields.number(0, "time") * options.tickNs(SECOND_NS);
      int unit = options.sectorBytes();
      request.setRange(fields.number(1, "sector"), unit, fields.number(2, "length"), unit);
      request.write = fields.isWrite(3, "0", "1");
      request.volume = volume(fields, 4);
      return Row.REQUEST;
    }
  }

  static final class Systor extends ColumnParser {
    Systor(TraceOptions options) {
      super(options, "timestamp", "response", "iotype", "lun", "offset", "size");
    }

    @Override
    Row parseColumns(Fields fields, Request request) throws BadRow {
      request.timeNs = fields.timeNs(0, options.tickNs(SECOND_NS));
      request.volume = volume(fields, 3);
      request.setRange(fields.number(4, "offset"), 1, fields.number(5, "size"), 1);
      if (fields.isEmpty(1) && fields.isEmpty(2)) {
        // A command whose response the capture missed has no type.
        return Row.OTHER_COMMAND;
      }
      request.write = fields.isWrite(2, "r", "w");
      return Row.REQUEST;
    }
  }
}
