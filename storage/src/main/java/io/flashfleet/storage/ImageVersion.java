package io.flashfleet.storage;

import io.flashfleet.Internal;
import org.jspecify.annotations.Nullable;

/**
 * What storage shows of an image's content, short of reading it. A field that it cannot show is 0
 * or empty.
 *
 * @param modifiedNs when the content last changed, by the storage's clock
 * @param changedNs when anything last changed, the owner and mode included
 * @param counter identifies the kernel's counter behind {@code writtenSectors}. Counts compare only
 *     if it is equal: it differs after a reboot, and on another host.
 * @param beneath the version of a loop device's backing file, which others can write directly
 */
@Internal
public record ImageVersion(
    long sizeBytes,
    long modifiedNs,
    long changedNs,
    String counter,
    long writtenSectors,
    @Nullable ImageVersion beneath) {
  public static final ImageVersion UNKNOWN = new ImageVersion(0, 0, 0, "", 0, null);

  /** The version of a file. */
  public static ImageVersion of(long sizeBytes, long modifiedNs, long changedNs) {
    // Some file systems give a file an mtime of 0, which here would mean that it has none.
    return new ImageVersion(sizeBytes, modifiedNs == 0 ? 1 : modifiedNs, changedNs, "", 0, null);
  }

  /** Whether the version changes with every write, whichever host makes it. */
  public boolean showsAllWrites() {
    return modifiedNs != 0;
  }

  /** Whether the content was written. A chown, a chmod or extending a device does not count. */
  public boolean showsWriteSince(ImageVersion earlier) {
    if (showsAllWrites()) {
      return modifiedNs != earlier.modifiedNs || sizeBytes != earlier.sizeBytes;
    }
    if (beneath != null
        && earlier.beneath != null
        && beneath.sizeBytes == earlier.beneath.sizeBytes
        && beneath.showsWriteSince(earlier.beneath)) {
      return true;
    }
    return counter.equals(earlier.counter) && writtenSectors != earlier.writtenSectors;
  }
}
