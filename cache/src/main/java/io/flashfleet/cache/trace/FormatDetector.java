package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;
import java.io.BufferedInputStream;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Finds a trace's format by letting every parser try its first lines, with every separator. The one
 * that reads the most requests wins, so a bad row near the top is still reported as a bad row.
 */
final class FormatDetector {
  private static final int HEAD_BYTES = 16384;
  private static final int MAX_BAD_ROWS = 20;

  private record Candidate(TraceFormat format, char separator) {
    boolean isAsPublished() {
      return separator == separators(format).charAt(0);
    }
  }

  private FormatDetector() {}

  static RequestSource open(BufferedInputStream input, TraceOptions options) throws IOException {
    byte[] head = Encodings.peek(input, HEAD_BYTES);
    TraceFormat stated = options.format();
    if (head.length == 0) {
      throw new IOException("it is empty");
    }
    if (stated == TraceFormat.VSCSI || (stated == null && VscsiSource.recognises(head))) {
      return new VscsiSource(input, head, options);
    }
    List<Candidate> best = bestCandidates(head, options);
    if (best.isEmpty()) {
      if (stated == null) {
        throw new IOException(
            "no line is a request in a known format. Mend it, or give --format, one of "
                + Arrays.toString(TraceFormat.values())
                + nearMisses(head, options));
      }
      return new TextSource(input, stated, separators(stated).charAt(0), options);
    }
    if (best.stream().anyMatch(Candidate::isAsPublished)) {
      best.removeIf(candidate -> !candidate.isAsPublished());
    }
    List<TraceFormat> formats = best.stream().map(Candidate::format).distinct().toList();
    if (formats.size() > 1) {
      throw new IOException("it could be any of " + formats + "; give --format");
    }
    return new TextSource(input, formats.getFirst(), best.getFirst().separator(), options);
  }

  private static List<Candidate> bestCandidates(byte[] head, TraceOptions options)
      throws IOException {
    List<Candidate> best = new ArrayList<>();
    int bestScore = 1;
    for (TraceFormat format : TraceFormat.values()) {
      if (options.format() != null && options.format() != format) {
        continue;
      }
      for (char separator : separators(format).toCharArray()) {
        int score =
            score(new TextSource(new ByteArrayInputStream(head), format, separator, options));
        if (score > bestScore) {
          best.clear();
          bestScore = score;
        }
        if (score == bestScore) {
          best.add(new Candidate(format, separator));
        }
      }
    }
    return best;
  }

  /** For each format with the right number of fields, says why the file does not parse as that. */
  private static String nearMisses(byte[] head, TraceOptions options) throws IOException {
    StringBuilder reasons = new StringBuilder();
    for (TraceFormat format : TraceFormat.values()) {
      for (char separator : separators(format).toCharArray()) {
        TextSource source =
            new TextSource(new ByteArrayInputStream(head), format, separator, options);
        String reason = firstFault(source);
        if (reason != null && !reason.startsWith("expected")) {
          reasons.append("%n  as %s, %s: %s".formatted(format, source.position(), reason));
          break;
        }
      }
    }
    return reasons.toString();
  }

  private static @Nullable String firstFault(TextSource source) throws IOException {
    try {
      Row row;
      do {
        row = source.next(new Request());
      } while (row != Row.END);
      return null;
    } catch (BadRow e) {
      return e.getMessage();
    }
  }

  /** The separator that a format is published with, then those that spreadsheets save it with. */
  private static String separators(TraceFormat format) {
    return switch (format) {
      case VSCSI -> "";
      case BLKPARSE, FIO -> " ";
      case DISKSIM -> " ,;";
      case MSR, CLOUDPHYSICS, SPC, TENCENT, SYSTOR -> ",;\t| ";
    };
  }

  private static int score(TextSource source) throws IOException {
    Request request = new Request();
    int score = 0;
    for (int bad = 0; bad < MAX_BAD_ROWS; ) {
      try {
        request.timeNs = -1;
        Row row = source.next(request);
        if (row == Row.END) {
          break;
        }
        // An event that is not counted still has a time, and so shows the format.
        score += row == Row.REQUEST || (row == Row.NOTHING && request.timeNs != -1) ? 1 : 0;
      } catch (BadRow e) {
        bad++;
      }
    }
    return score;
  }
}
