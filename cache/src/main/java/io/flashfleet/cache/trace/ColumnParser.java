package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.util.List;
import java.util.Locale;
import java.util.regex.Pattern;

/** The formats that are a table with one request a row. */
final class ColumnParser implements RowParser {
  private static final long SECOND_NS = 1_000_000_000;
  private static final Pattern NUMBER = Pattern.compile("[0-9]+");
  private static final Pattern HOST = Pattern.compile("[\\w.-]*\\w");

  /** The lower-case names in the format's heading. */
  final List<String> columns;

  private final TraceFormat format;
  private final TraceOptions options;
  private String msrHost = "";
  private long msrDisk = -1;
  private String msrVolume = "";
  private long diskSimTickNs;

  ColumnParser(TraceFormat format, TraceOptions options) {
    this.format = format;
    this.options = options;
    columns =
        switch (format) {
          case MSR ->
              List.of(
                  "timestamp", "hostname", "disknumber", "type", "offset", "size", "responsetime");
          case CLOUDPHYSICS -> List.of("version", "time", "op", "size", "lbn");
          case DISKSIM -> List.of("time", "device", "sector", "sectors", "flags");
          case SPC -> List.of("asu", "lba", "size", "opcode", "timestamp");
          case TENCENT -> List.of("timestamp", "offset", "size", "iotype", "volumeid");
          case SYSTOR -> List.of("timestamp", "response", "iotype", "lun", "offset", "size");
          case VSCSI, BLKPARSE, FIO -> throw new IllegalArgumentException(format + " is no table");
        };
  }

  @Override
  public Row parse(Fields fields, Request request) throws BadRow {
    boolean allowsExtras = format == TraceFormat.SPC;
    if (fields.count() < columns.size() || (fields.count() > columns.size() && !allowsExtras)) {
      throw new BadRow(
          "expected %d fields (%s), but found %d"
              .formatted(columns.size(), String.join(", ", columns), fields.count()));
    }
    return switch (format) {
      case MSR -> msr(fields, request);
      case CLOUDPHYSICS -> cloudPhysics(fields, request);
      case DISKSIM -> diskSim(fields, request);
      case SPC -> spc(fields, request);
      case TENCENT -> tencent(fields, request);
      case SYSTOR -> systor(fields, request);
      case VSCSI, BLKPARSE, FIO -> throw new AssertionError(format);
    };
  }

  @Override
  public List<String> notes() {
    String unit = diskSimTickNs == 1 ? "nanoseconds" : "milliseconds";
    return format == TraceFormat.DISKSIM && options.timeUnit() == null
        ? List.of("times were taken as " + unit + "; give --time-unit if they are not")
        : List.of();
  }

  private Row msr(Fields fields, Request request) throws BadRow {
    request.timeNs = fields.number(0, "time") * options.tickNs(100);
    String host = fields.name(1, "host", HOST);
    long disk = fields.number(2, "disk");
    if (disk != msrDisk || !host.equals(msrHost)) {
      msrHost = host;
      msrDisk = disk;
      msrVolume = host.toLowerCase(Locale.ROOT) + "_" + disk;
    }
    request.volume = msrVolume;
    request.write = fields.isWrite(3, "read", "write");
    request.setRange(fields.number(4, "offset"), 1, fields.number(5, "size"), 1);
    return Row.REQUEST;
  }

  private Row cloudPhysics(Fields fields, Request request) throws BadRow {
    if (!fields.is(0, "1") && !fields.is(0, "2")) {
      throw fields.bad(0, "version", "1 or 2");
    }
    request.timeNs = fields.number(1, "time") * options.tickNs(1000);
    request.setRange(
        fields.number(4, "sector"), options.sectorBytes(), fields.number(3, "size"), 1);
    return Scsi.classify(fields.hexByte(2, "operation"), request);
  }

  /** DiskSim counts milliseconds with a fraction; MQSim uses its layout with whole nanoseconds. */
  private Row diskSim(Fields fields, Request request) throws BadRow {
    boolean hasFraction = fields.contains(0, '.');
    if (diskSimTickNs == 0) {
      diskSimTickNs = options.tickNs(hasFraction ? 1_000_000 : 1);
    } else if (hasFraction && diskSimTickNs == 1 && options.timeUnit() == null) {
      throw new BadRow("the time has a fraction, unlike the first one; give --time-unit");
    }
    request.timeNs = fields.timeNs(0, diskSimTickNs);
    request.volume = fields.name(1, "volume", NUMBER);
    int unit = options.sectorBytes();
    request.setRange(fields.number(2, "sector"), unit, fields.number(3, "length"), unit);
    request.write = fields.isWrite(4, "1", "0");
    return Row.REQUEST;
  }

  private Row spc(Fields fields, Request request) throws BadRow {
    request.volume = fields.name(0, "volume", NUMBER);
    request.setRange(
        fields.number(1, "sector"), options.sectorBytes(), fields.number(2, "size"), 1);
    request.write = fields.isWrite(3, "r", "w");
    request.timeNs = fields.timeNs(4, options.tickNs(SECOND_NS));
    return Row.REQUEST;
  }

  private Row tencent(Fields fields, Request request) throws BadRow {
    request.timeNs = fields.number(0, "time") * options.tickNs(SECOND_NS);
    int unit = options.sectorBytes();
    request.setRange(fields.number(1, "sector"), unit, fields.number(2, "length"), unit);
    request.write = fields.isWrite(3, "0", "1");
    request.volume = fields.name(4, "volume", NUMBER);
    return Row.REQUEST;
  }

  private Row systor(Fields fields, Request request) throws BadRow {
    request.timeNs = fields.timeNs(0, options.tickNs(SECOND_NS));
    request.volume = fields.name(3, "volume", NUMBER);
    request.setRange(fields.number(4, "offset"), 1, fields.number(5, "size"), 1);
    if (fields.isEmpty(1) && fields.isEmpty(2)) {
      // A command whose response the capture missed has no type.
      return Row.OTHER_COMMAND;
    }
    request.write = fields.isWrite(2, "r", "w");
    return Row.REQUEST;
  }
}
