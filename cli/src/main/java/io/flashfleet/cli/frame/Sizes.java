package io.flashfleet.cli.frame;

import io.flashfleet.coordinator.view.ByteSizes;
import java.math.BigDecimal;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.TypeConversionException;

/** Byte counts. {@code 4G} and {@code 4GiB} are powers of 1024; {@code 4GB} is of 1000. */
public final class Sizes implements ITypeConverter<Long> {
  private static final String PREFIXES = "KMGTP";
  private static final Pattern SIZE =
      Pattern.compile("(?i)(\\d{1,20}(\\.\\d{1,9})?)\\h*(?:([KMGTP])(i|iB|B)?|B)?");

  @Override
  public Long convert(String text) {
    return parse(text);
  }

  public static long parse(String text) {
    Matcher size = SIZE.matcher(text.strip());
    if (!size.matches() || (size.group(2) != null && size.group(3) == null)) {
      throw new TypeConversionException(
          "'" + text + "' is not a size. Write it as 512M, 4GiB or a whole number of bytes.");
    }
    String prefix = size.group(3);
    int power = prefix == null ? 0 : PREFIXES.indexOf(prefix.toUpperCase(Locale.ROOT)) + 1;
    BigDecimal unit = BigDecimal.valueOf("B".equalsIgnoreCase(size.group(4)) ? 1000 : 1024);
    try {
      return new BigDecimal(size.group(1))
          .multiply(unit.pow(power))
          .toBigInteger()
          .longValueExact();
    } catch (ArithmeticException e) {
      throw new TypeConversionException("'" + text + "' is too large. Sizes end below 8192PiB.");
    }
  }

  public static String format(long bytes) {
    return ByteSizes.format(bytes);
  }
}
