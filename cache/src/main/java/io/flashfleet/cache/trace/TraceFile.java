package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.io.Closeable;
import java.io.EOFException;
import java.io.FileInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;

/** The reads and writes of one file, in its order, on a clock that starts at 0 and never falls. */
final class TraceFile implements Closeable {
  private static final long MAX_GAP_NS = Duration.ofDays(30).toNanos();

  /** Well short of the 292 years at which nanoseconds overflow. */
  private static final long MAX_CLOCK_NS = Duration.ofDays(36_525).toNanos();

  final Request request = new Request();
  final Path path;

  private final InputStream input;
  private final RequestSource source;
  private long requests;
  private long otherCommands;
  private long outOfOrder;
  private long jumps;
  private long originNs;
  private long clockNs;

  private TraceFile(Path path, InputStream input, RequestSource source) {
    this.path = path;
    this.input = input;
    this.source = source;
  }

  static TraceFile open(Path path, TraceOptions options) throws IOException {
    if (!Files.isReadable(path) || Files.isDirectory(path)) {
      String cause =
          !Files.exists(path)
              ? "there is no such file"
              : Files.isDirectory(path) ? "it is a directory" : "permission to read it is denied";
      throw new TraceException(path + ": " + cause);
    }
    // Unlike a channel's stream, this one also reads pipes.
    InputStream input = new FileInputStream(path.toFile());
    try {
      return new TraceFile(path, input, FormatDetector.open(Encodings.decode(input), options));
    } catch (IOException e) {
      input.close();
      throw new TraceException(path + ": " + describe(e));
    }
  }

  private static String describe(Exception failure) {
    return failure instanceof EOFException
        ? "the compressed data is cut short"
        : String.valueOf(failure.getMessage());
  }

  boolean advance() throws TraceException {
    Row row;
    do {
      try {
        row = source.next(request);
      } catch (BadRow | IOException e) {
        throw failure(describe(e));
      }
      if (row == Row.REQUEST && request.length > 0) {
        advanceClock();
        return true;
      }
      otherCommands += row == Row.REQUEST || row == Row.OTHER_COMMAND ? 1 : 0;
    } while (row != Row.END);
    if (requests == 0) {
      String hint = source.format() == TraceFormat.BLKPARSE ? "; try --blkparse-event Q" : "";
      throw new TraceException(path + ": it holds no reads or writes" + hint);
    }
    return false;
  }

  private void advanceClock() throws TraceException {
    long stepNs = request.timeNs - originNs - clockNs;
    if (requests++ == 0 || stepNs > MAX_GAP_NS || stepNs < -MAX_GAP_NS) {
      jumps += requests > 1 ? 1 : 0;
      originNs = request.timeNs - clockNs;
    } else if (stepNs < 0) {
      outOfOrder++;
    } else {
      clockNs += stepNs;
    }
    if (clockNs > MAX_CLOCK_NS) {
      throw failure("the trace has lasted 100 years; check --time-unit");
    }
  }

  long clockNs() {
    return clockNs;
  }

  /** The file's name without its extensions. */
  String stem() {
    return Fields.printable(String.valueOf(path.getFileName()))
        .replaceFirst("(?<=.)(\\.[A-Za-z]+)?(\\.gz)?$", "");
  }

  TraceException failure(String cause) {
    return new TraceException(
        "%s, %s: %s (read as %s)".formatted(path, source.position(), cause, source.format()));
  }

  TraceFormat format() {
    return source.format();
  }

  long requests() {
    return requests;
  }

  /** What was assumed about the file, or left out of it. */
  List<String> notes() {
    List<String> notes = new ArrayList<>(source.notes());
    if (otherCommands > 0) {
      notes.add("commands that read or write nothing were left out: " + otherCommands);
    }
    if (outOfOrder > 0) {
      notes.add("requests out of time order were replayed in file order: " + outOfOrder);
    }
    if (jumps > 0) {
      notes.add("jumps in time of over 30 days were ignored (check --time-unit): " + jumps);
    }
    return notes;
  }

  @Override
  public void close() throws IOException {
    input.close();
  }
}
