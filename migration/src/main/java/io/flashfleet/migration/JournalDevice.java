package io.flashfleet.migration;

import org.jspecify.annotations.Nullable;

/**
 * What an operator says about a disk's journal device.
 *
 * @param file where it spills to; null is beside the disk's image
 * @param sizeBytes 0 is the size that the file has, or 128 MiB for a new one
 */
public record JournalDevice(@Nullable String file, long sizeBytes) {
  public static final JournalDevice DEFAULTS = new JournalDevice(null, 0);

  private static final String SUFFIX = ".journal";

  /** jbd2 needs 1,024 blocks beside the device's own, and takes no more than 10,240,000. */
  private static final long MIN_BYTES = 8L << 20;

  private static final long MAX_BYTES = 32L << 30;

  public JournalDevice {
    if (sizeBytes != 0
        && (sizeBytes < MIN_BYTES || sizeBytes > MAX_BYTES || sizeBytes % 4096 != 0)) {
      throw new IllegalArgumentException(
          "a journal device has from 8 MiB to 32 GiB, in blocks of 4 KiB, not %d bytes; change --journal-size"
              .formatted(sizeBytes));
    }
  }

  /** The name, as a disk and an export, of a disk's journal device. */
  public static String nameOf(String disk) {
    return disk + SUFFIX;
  }

  /** Where the journal device of an image spills to, unless the operator says otherwise. */
  public static String fileBeside(String image) {
    return image + SUFFIX;
  }
}
