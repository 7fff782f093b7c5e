package io.flashfleet.cache.trace;

import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** A text trace in a known format, with whatever title, heading and comments surround its rows. */
final class TextSource implements RequestSource {
  private static final int MAX_TITLE_LINES = 5;

  private final TraceFormat format;
  private final Lines lines;
  private final Fields fields;
  private final RowParser parser;
  private final List<String> notes = new ArrayList<>();
  private int @Nullable [] columnOrder;
  private boolean started;

  TextSource(InputStream input, TraceFormat format, char separator, TraceOptions options) {
    this.format = format;
    this.lines = new Lines(input);
    this.fields = new Fields(separator);
    this.parser =
        switch (format) {
          case MSR, CLOUDPHYSICS, DISKSIM, SPC, TENCENT, SYSTOR ->
              new ColumnParser(format, options);
          case BLKPARSE -> new BlkparseParser(options);
          case FIO -> new FioParser(options);
          case VSCSI -> throw new IllegalArgumentException("vscsi is not text");
        };
  }

  @Override
  public Row next(Request request) throws IOException, BadRow {
    if (!lines.advance()) {
      return Row.END;
    }
    lines.splitInto(fields);
    if (fields.isBlankOrComment()) {
      return Row.NOTHING;
    }
    if (parser instanceof ColumnParser table && !fields.startsWithDigit(0) && takeHeading(table)) {
      return Row.NOTHING;
    }
    if (columnOrder != null) {
      fields.select(columnOrder);
    }
    started = true;
    return parser.parse(fields, request);
  }

  /** Follows a heading that names the format's columns, in any order, and passes over a title. */
  private boolean takeHeading(ColumnParser table) throws BadRow {
    List<String> names = fields.lowerCaseTexts();
    List<String> columns = table.columns;
    if (names.containsAll(columns)) {
      columnOrder =
          names.equals(columns) ? null : columns.stream().mapToInt(names::indexOf).toArray();
      return true;
    }
    if (started || fields.holdsNumbers() || notes.size() == MAX_TITLE_LINES) {
      return false;
    }
    if (names.size() == columns.size()
        && names.stream().filter(columns::contains).count() > columns.size() / 2
        && columns.stream()
            .anyMatch(
                name -> names.contains(name) && names.indexOf(name) != columns.indexOf(name))) {
      throw new BadRow("the columns must be, or be named, " + String.join(", ", columns));
    }
    notes.add(position() + " was taken as a heading");
    return true;
  }

  @Override
  public TraceFormat format() {
    return format;
  }

  @Override
  public String position() {
    return "line " + lines.number();
  }

  @Override
  public List<String> notes() {
    return Stream.concat(notes.stream(), parser.notes().stream()).toList();
  }
}
