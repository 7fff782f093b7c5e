package io.flashfleet.storage;

/**
 * What storage shows of an image's content, short of reading it. A field that it cannot show is 0
 * or empty.
 *
 * @param modifiedNs when the content last changed, by the storage's clock
 * @param changedNs when anything last changed, the owner and mode included
 * @param counter names a count of the sectors that one host has written to a block device. It is
 *     another after a reboot, and on another host.
 */
public record ImageVersion(
    long sizeBytes, long modifiedNs, long changedNs, String counter, long writtenSectors) {
  public static final ImageVersion UNKNOWN = new ImageVersion(0, 0, 0, "", 0);

  /** Whether a write shows, whichever host makes it. */
  public boolean showsAllWrites() {
    return modifiedNs != 0;
  }

  /** A change of owner, mode or label is no write, and nor is the extension of a block device. */
  public boolean showsWriteSince(ImageVersion earlier) {
    if (showsAllWrites()) {
      return modifiedNs != earlier.modifiedNs || sizeBytes != earlier.sizeBytes;
    }
    return counter.equals(earlier.counter) && writtenSectors != earlier.writtenSectors;
  }

  public ImageVersion withSize(long bytes) {
    return new ImageVersion(bytes, modifiedNs, changedNs, counter, writtenSectors);
  }
}
