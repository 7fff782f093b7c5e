package io.flashfleet.cli.fleet;

import io.flashfleet.coordinator.plan.Threshold;
import java.math.BigDecimal;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.TypeConversionException;

/** Reads a threshold written as {@code 90%} or {@code 0.9}. */
public final class Percentages implements ITypeConverter<Threshold> {
  private static final Pattern FORM = Pattern.compile("(\\d{0,3}\\.?\\d{1,6})\\h*(%)?");

  @Override
  public Threshold convert(String text) {
    Matcher parts = FORM.matcher(text.strip());
    double share =
        parts.matches()
            ? new BigDecimal(parts.group(1))
                .movePointLeft(parts.group(2) == null ? 0 : 2)
                .doubleValue()
            : 0;
    if (share <= 0 || share > 1) {
      throw new TypeConversionException(
          "'" + text + "' is not a share above 0% and up to 100%. Write it as 90% or 0.9.");
    }
    return new Threshold(share);
  }
}
