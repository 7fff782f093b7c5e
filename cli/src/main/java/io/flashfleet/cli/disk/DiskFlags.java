package io.flashfleet.cli.disk;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskSettings;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Option;
import picocli.CommandLine.TypeConversionException;

/** A mixin for the options that can change while a disk's guest runs. */
public final class DiskFlags {
  private final DiskSettings.Builder settings = DiskSettings.newBuilder();

  @Option(
      names = "--mode",
      paramLabel = "MODE",
      description = "write-through (at first), write-back, write-around or pass-through.")
  void mode(Disk.Mode mode) {
    settings.setMode(mode);
  }

  @Option(
      names = "--cleaning",
      paramLabel = "WHEN",
      description =
          "When dirty data goes to the image: idle (at first), eager, or off (for space).")
  void cleaning(Disk.Cleaning cleaning) {
    settings.setCleaning(cleaning);
  }

  @Option(
      names = "--admit-after",
      paramLabel = "N",
      converter = Admission.class,
      description = "Cache a block after N reuses: 0 is on first touch. auto (at first) adapts.")
  void admitAfter(int reuses) {
    settings.setAdmitAfter(reuses);
  }

  @Option(
      names = "--sequential-cutoff",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "Longer sequential streams bypass flash: 4MiB at first, and 0 is never.")
  void sequentialCutoff(long bytes) {
    settings.setSequentialCutoffBytes(bytes);
  }

  /** The options that were given. */
  public DiskSettings settings() {
    return settings.build();
  }

  static final class Admission implements ITypeConverter<Integer> {
    @Override
    public Integer convert(String text) {
      if (text.equals("auto")) {
        return DiskOptions.ADMIT_AUTO;
      }
      if (!text.matches("\\d{1,9}")) {
        throw new TypeConversionException("'" + text + "' is not a count, such as 0, nor auto");
      }
      return Integer.valueOf(text);
    }
  }
}
