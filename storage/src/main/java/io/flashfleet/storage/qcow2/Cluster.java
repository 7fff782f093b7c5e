package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static io.flashfleet.storage.qcow2.Geometry.ALL_PARTS;

import io.flashfleet.storage.StorageException;

/**
 * An L2 entry: where one cluster of the disk is.
 *
 * <pre>
 *  standard     63 sole | 62 clear | 55..9 host offset | 0 zeroes
 *  compressed   63 clear | 62 set | 61..x further sectors | x-1..0 host offset   x = 70 - cluster bits
 *  extended     a second word follows: 63..32 parts that are zeroes | 31..0 allocated parts
 * </pre>
 *
 * @param hostOffset 0 if the cluster takes no space
 * @param compressedBytes 0 unless the cluster is compressed
 * @param isSole QEMU's COPIED flag: no snapshot shares the cluster, so it may be written in place
 * @param allocated the parts whose content is at the host offset
 * @param zero the parts that read as zeroes; the rest are left to the backing layer
 */
record Cluster(long hostOffset, int compressedBytes, boolean isSole, int allocated, int zero) {
  static final Cluster UNALLOCATED = new Cluster(0, 0, false, 0, 0);

  /** This flag and the mask below also apply to L1 entries. */
  static final long SOLE = 1L << 63;

  static final long OFFSET_MASK = 0x00ff_ffff_ffff_fe00L;

  private static final long COMPRESSED = 1L << 62;
  private static final long ZERO = 1;

  static Cluster decode(HostFile file, Geometry geometry, long[] entries, int index)
      throws StorageException {
    int at = index * geometry.longsPerEntry();
    long word = entries[at];
    Cluster cluster;
    if ((word & COMPRESSED) != 0) {
      cluster = compressed(geometry, word);
    } else {
      long offset = word & OFFSET_MASK;
      boolean sole = offset != 0 && (word & SOLE) != 0;
      if (geometry.hasSubclusters()) {
        long bitmap = entries[at + 1];
        cluster = new Cluster(offset, 0, sole, (int) bitmap, (int) (bitmap >>> Integer.SIZE));
      } else if ((word & ZERO) != 0) {
        cluster = new Cluster(offset, 0, sole, 0, ALL_PARTS);
      } else {
        cluster = new Cluster(offset, 0, sole, offset == 0 ? 0 : ALL_PARTS, 0);
      }
    }
    if (!cluster.isValid(file, geometry)) {
      throw file.damaged("its L2 entry 0x" + Long.toHexString(word) + " is invalid");
    }
    return cluster;
  }

  private static Cluster compressed(Geometry geometry, long word) {
    int offsetBits = 70 - geometry.clusterBits();
    long offset = word & ((1L << offsetBits) - 1);
    long sectors = ((word & (COMPRESSED - 1)) >>> offsetBits) + 1;
    int bytes = (int) (sectors * SECTOR_BYTES - offset % SECTOR_BYTES);
    return new Cluster(offset, bytes, false, ALL_PARTS, 0);
  }

  private boolean isValid(HostFile file, Geometry geometry) {
    return (allocated & zero) == 0
        && (isCompressed() || geometry.isAligned(hostOffset))
        && (zero == 0 || geometry.version() > 2)
        && (allocated == 0 || (hostOffset != 0 && hostOffset < file.size()));
  }

  /** Stores an uncompressed entry, the only kind that we make. */
  void encode(Geometry geometry, long[] entries, int index) {
    int at = index * geometry.longsPerEntry();
    entries[at] = hostOffset | (isSole ? SOLE : 0);
    if (geometry.hasSubclusters()) {
      entries[at + 1] = (long) zero << Integer.SIZE | Integer.toUnsignedLong(allocated);
    } else if (zero != 0) {
      entries[at] |= ZERO;
    }
  }

  boolean isCompressed() {
    return compressedBytes != 0;
  }

  /** The host clusters on which this entry holds a reference. */
  ClusterRange hostSpan(Geometry geometry) {
    int bytes = isCompressed() ? compressedBytes : geometry.clusterBytes();
    return ClusterRange.covering(geometry, hostOffset, hostOffset == 0 ? 0 : bytes);
  }
}
