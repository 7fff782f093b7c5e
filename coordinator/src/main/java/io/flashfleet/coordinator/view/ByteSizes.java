package io.flashfleet.coordinator.view;

import java.util.Locale;

/** Writes sizes for people, so that the dashboard and the command line agree. */
public final class ByteSizes {
  private static final String PREFIXES = "KMGTP";

  /** A value from here on would be printed as 1024.0, so it takes the next unit. */
  private static final double NEXT_UNIT = 1023.95;

  private ByteSizes() {}

  public static String format(long bytes) {
    if (Math.abs(bytes) < 1024) {
      return bytes + " B";
    }
    double value = bytes / 1024.0;
    int power = 0;
    while (Math.abs(value) >= NEXT_UNIT && power < PREFIXES.length() - 1) {
      value /= 1024;
      power++;
    }
    return String.format(Locale.ROOT, "%.1f %ciB", value, PREFIXES.charAt(power));
  }
}
