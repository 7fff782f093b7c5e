package io.flashfleet.cli.disk;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Switch;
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

  @Option(
      names = "--absorb-writes",
      paramLabel = "on|off",
      description =
          "Whether write-back takes every write of up to 64KiB, reused or not: off at first.")
  void absorbWrites(Switch absorb) {
    settings.setAbsorbWrites(absorb == Switch.ON);
  }

  @Option(
      names = "--min-share",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The flash that other disks cannot take from this one: 0 at first.")
  void minShare(long bytes) {
    settings.setMinShareBytes(bytes);
  }

  @Option(
      names = "--max-share",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The most flash that the disk may hold. 0 (at first) is no limit.")
  void maxShare(long bytes) {
    settings.setMaxShareBytes(bytes);
  }

  @Option(
      names = "--weight",
      paramLabel = "N",
      description =
          "How much its demand counts beside other disks', from 1 to 10000: 100 at first.")
  void weight(int weight) {
    settings.setWeight(weight);
  }

  @Option(
      names = "--journal",
      paramLabel = "off|auto|device",
      description =
          "Treat ext4 journals as ordinary I/O (at first), find them on the disk, or also export"
              + " NAME.journal for the guest to use as an external one.")
  void journal(Disk.Journal journal) {
    settings.setJournal(journal);
  }

  @Option(
      names = "--journal-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The size of a new journal device. Default: 128MiB")
  void journalSize(long bytes) {
    settings.setJournalSizeBytes(bytes);
  }

  @Option(
      names = "--journal-file",
      paramLabel = "PATH|NBD_URI",
      description = "Where the journal device spills to. Default: IMAGE.journal")
  void journalFile(String file) {
    settings.setJournalFile(Addresses.location(file));
  }

  @Option(
      names = "--replicas",
      paramLabel = "N",
      description = "How many other hosts keep a copy of dirty data: 0 (at first), 1 or 2.")
  void replicas(int replicas) {
    settings.setReplicas(replicas);
  }

  /** The options that were given. */
  public DiskSettings settings() {
    return settings.build();
  }

  /** Reads a count of reuses, or {@code auto}. */
  public static final class Admission implements ITypeConverter<Integer> {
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
