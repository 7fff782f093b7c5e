package io.flashfleet.cli.frame;

import java.math.BigDecimal;
import java.time.Duration;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.TypeConversionException;

/** Lengths of time, such as {@code 250ms}, {@code 30s}, {@code 1h30m} or {@code 7d}. */
public final class Durations {
  private static final Pattern PART =
      Pattern.compile("\\G(\\d{1,9}(?:\\.\\d{1,6})?)\\h*(ms|s|m|h|d)\\h*");
  private static final Map<String, Long> MILLISECONDS =
      Map.of("ms", 1L, "s", 1000L, "m", 60_000L, "h", 3_600_000L, "d", 86_400_000L);
  private static final Duration LONGEST = Duration.ofDays(36_500);

  private Durations() {}

  public static Duration parse(String text) {
    String parts = text.strip();
    if (parts.equals("0")) {
      return Duration.ZERO;
    }
    Duration total = Duration.ZERO;
    int end = 0;
    for (Matcher part = PART.matcher(parts); part.find(); end = part.end()) {
      long unit = Objects.requireNonNull(MILLISECONDS.get(part.group(2)));
      total =
          total.plusMillis(
              new BigDecimal(part.group(1)).multiply(BigDecimal.valueOf(unit)).longValue());
    }
    if (end == 0 || end < parts.length()) {
      throw new TypeConversionException(
          "'" + text + "' is not a duration. Write it as 250ms, 30s, 5m, 24h or 7d.");
    }
    if (total.compareTo(LONGEST) > 0) {
      throw new TypeConversionException("'" + text + "' is too long. The limit is 36500d.");
    }
    return total;
  }

  /** Formats a duration from a gRPC message, where it is a number of seconds. */
  public static String formatSeconds(double seconds) {
    return format(Duration.ofMillis(Math.round(seconds * 1000)));
  }

  public static String format(Duration duration) {
    if (duration.toSeconds() < 1) {
      return duration.toMillis() + "ms";
    }
    if (duration.toMinutes() < 1) {
      return String.format(Locale.ROOT, "%.1fs", duration.toMillis() / 1000.0).replace(".0", "");
    }
    if (duration.toHours() < 1) {
      return duration.toMinutes() + "m" + duration.toSecondsPart() + "s";
    }
    if (duration.toDays() < 1) {
      return duration.toHours() + "h" + duration.toMinutesPart() + "m";
    }
    return duration.toDays() + "d" + duration.toHoursPart() + "h";
  }
}
