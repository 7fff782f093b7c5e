package io.flashfleet.cli.frame;

import picocli.CommandLine.ITypeConverter;

/** Limits in bytes a second: a size with an optional {@code /s}. Zero is no limit. */
public final class Rates implements ITypeConverter<Long> {
  @Override
  public Long convert(String text) {
    return text.equals("unlimited") ? 0 : Sizes.parse(text.replaceFirst("/s$", ""));
  }

  public static String format(long bytesPerSecond) {
    return bytesPerSecond == 0 ? "unlimited" : Sizes.format(bytesPerSecond) + "/s";
  }
}
