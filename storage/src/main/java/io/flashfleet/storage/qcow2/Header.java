package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * An image's header as it was found, with every size checked against a limit and the file.
 *
 * <pre>
 *   0 magic          4 version        8 backing name offset       16 its length   20 cluster bits
 *  24 disk size     32 encryption    36 L1 entries                40 L1 offset
 *  48 refcount table offset          56 its clusters              60 snapshots    64 their offset
 *  version 3:  72 incompatible, 80 compatible and 88 autoclear features
 *              96 refcount order    100 header length            104 compression
 *  then extensions (type, length, data padded to 8 bytes), then the backing name
 * </pre>
 */
record Header(
    Geometry geometry,
    long diskBytes,
    long l1Offset,
    int l1Entries,
    long refcountTableOffset,
    int refcountTableClusters,
    long snapshotsOffset,
    int snapshots,
    boolean isDirty,
    boolean isZstd,
    @Nullable BackingFile backingFile) {
  static final int MAGIC = 0x514649fb;
  static final int VERSION = 4;
  static final int BACKING_NAME_OFFSET = 8;
  static final int BACKING_NAME_LENGTH = 16;
  static final int CLUSTER_BITS = 20;
  static final int DISK_SIZE = 24;
  static final int ENCRYPTION = 32;
  static final int L1_ENTRIES = 36;
  static final int L1_OFFSET = 40;
  static final int REFCOUNT_TABLE_OFFSET = 48;
  static final int REFCOUNT_TABLE_CLUSTERS = 56;
  static final int SNAPSHOTS = 60;
  static final int SNAPSHOTS_OFFSET = 64;
  static final int INCOMPATIBLE = 72;
  static final int AUTOCLEAR = 88;
  static final int REFCOUNT_ORDER = 96;
  static final int LENGTH = 100;
  static final int COMPRESSION = 104;

  static final int VERSION_2_BYTES = 72;
  static final int VERSION_3_BYTES = 104;
  static final int MAX_BACKING_NAME_BYTES = 1023;
  static final int BACKING_FORMAT_EXTENSION = 0xe2792aca;

  static final long DIRTY = 1;
  static final long EXTENDED_L2 = 1 << 4;
  private static final long CORRUPT = 1 << 1;
  private static final long DATA_FILE = 1 << 2;
  private static final long OTHER_COMPRESSION = 1 << 3;
  private static final long KNOWN = DIRTY | CORRUPT | DATA_FILE | OTHER_COMPRESSION | EXTENDED_L2;

  private static final int FEATURE_NAMES_EXTENSION = 0x6803f857;
  private static final int FEATURE_NAME_BYTES = 48;
  private static final int MAX_SNAPSHOTS = 65536;

  static Header read(HostFile file) throws IOException {
    ByteBuffer first = file.readBytes(0, SECTOR_BYTES);
    Geometry geometry = geometry(file, first);
    ByteBuffer bytes = file.readBytes(0, geometry.clusterBytes());
    int length = geometry.version() == 2 ? VERSION_2_BYTES : bytes.getInt(LENGTH);
    if (geometry.version() == 3 && (length < VERSION_3_BYTES || length > bytes.limit())) {
      throw file.damaged("its header claims to be " + Integer.toUnsignedString(length) + " bytes");
    }
    Map<Integer, ByteBuffer> extensions = extensions(file, bytes, length);
    long features = geometry.version() == 2 ? 0 : bytes.getLong(INCOMPATIBLE);
    refuseUnsupported(file, bytes, features, extensions.get(FEATURE_NAMES_EXTENSION));
    Header header =
        new Header(
            geometry,
            bytes.getLong(DISK_SIZE),
            bytes.getLong(L1_OFFSET),
            bytes.getInt(L1_ENTRIES),
            bytes.getLong(REFCOUNT_TABLE_OFFSET),
            bytes.getInt(REFCOUNT_TABLE_CLUSTERS),
            bytes.getLong(SNAPSHOTS_OFFSET),
            bytes.getInt(SNAPSHOTS),
            (features & DIRTY) != 0,
            isZstd(file, features, length > COMPRESSION ? bytes.get(COMPRESSION) & 0xff : 0),
            backingFile(file, bytes, extensions.get(BACKING_FORMAT_EXTENSION)));
    header.checkTables(file);
    return header;
  }

  ClusterRange l1Span() {
    return ClusterRange.covering(geometry, l1Offset, (long) l1Entries * Long.BYTES);
  }

  ClusterRange refcountTableSpan() {
    return new ClusterRange(geometry.clusterOf(refcountTableOffset), refcountTableClusters);
  }

  private static Geometry geometry(HostFile file, ByteBuffer bytes) throws StorageException {
    if (bytes.getInt(0) != MAGIC) {
      throw file.refusal(Kind.INVALID, "is not a qcow2 image; if it is raw, give that format");
    }
    int version = bytes.getInt(VERSION);
    if (version != 2 && version != 3) {
      throw unsupported(file, "qcow version " + Integer.toUnsignedString(version));
    }
    boolean extended = version == 3 && (bytes.getLong(INCOMPATIBLE) & EXTENDED_L2) != 0;
    int clusterBits = bytes.getInt(CLUSTER_BITS);
    if (clusterBits < (extended ? 14 : 9) || clusterBits > 21) {
      throw file.damaged("its cluster size is 2^" + Integer.toUnsignedString(clusterBits));
    }
    int refcountOrder = version == 2 ? 4 : bytes.getInt(REFCOUNT_ORDER);
    if (refcountOrder < 0 || refcountOrder > 6) {
      throw file.damaged("its refcount width is 2^" + Integer.toUnsignedString(refcountOrder));
    }
    return new Geometry(version, clusterBits, refcountOrder, extended);
  }

  /** Returns the extensions that we read. The others stay as they are, since we never move any. */
  private static Map<Integer, ByteBuffer> extensions(HostFile file, ByteBuffer bytes, int start)
      throws StorageException {
    long nameOffset = bytes.getLong(BACKING_NAME_OFFSET);
    long end = nameOffset > 0 ? Math.min(nameOffset, bytes.limit()) : bytes.limit();
    Map<Integer, ByteBuffer> found = new HashMap<>();
    int at = start;
    while (at + 8 <= end && bytes.getInt(at) != 0) {
      int type = bytes.getInt(at);
      int length = bytes.getInt(at + 4);
      at += 8;
      if (length < 0 || length > end - at) {
        throw file.damaged("a header extension runs past the header");
      }
      if (type == BACKING_FORMAT_EXTENSION || type == FEATURE_NAMES_EXTENSION) {
        found.put(type, bytes.slice(at, length));
      }
      at += (int) Geometry.alignUp(length, 8);
    }
    return found;
  }

  private static void refuseUnsupported(
      HostFile file, ByteBuffer bytes, long features, @Nullable ByteBuffer names)
      throws StorageException {
    if (bytes.getInt(ENCRYPTION) != 0) {
      throw unsupported(file, "encryption");
    }
    if ((features & DATA_FILE) != 0) {
      throw unsupported(file, "an external data file");
    }
    if ((features & ~KNOWN) != 0) {
      int bit = Long.numberOfTrailingZeros(features & ~KNOWN);
      throw unsupported(file, "the unknown incompatible feature " + featureName(names, bit));
    }
    if ((features & CORRUPT) != 0) {
      throw file.refusal(Kind.INVALID, "is marked corrupt; repair it with `qemu-img check -r all`");
    }
  }

  private static String featureName(@Nullable ByteBuffer names, int bit) {
    int length = names == null ? 0 : names.limit();
    for (int at = 0; names != null && at + FEATURE_NAME_BYTES <= length; at += FEATURE_NAME_BYTES) {
      if (names.get(at) == 0 && names.get(at + 1) == bit) {
        String name = text(names.slice(at + 2, FEATURE_NAME_BYTES - 2));
        return bit + " (" + name.replaceAll("\\p{Cc}", "") + ")";
      }
    }
    return String.valueOf(bit);
  }

  private static boolean isZstd(HostFile file, long features, int type) throws StorageException {
    if (type > 1) {
      throw unsupported(file, "the unknown compression type " + type);
    }
    if ((type != 0) != ((features & OTHER_COMPRESSION) != 0)) {
      throw file.damaged("its compression type and feature bits disagree");
    }
    return type == 1;
  }

  private static @Nullable BackingFile backingFile(
      HostFile file, ByteBuffer bytes, @Nullable ByteBuffer format) throws StorageException {
    long offset = bytes.getLong(BACKING_NAME_OFFSET);
    int length = bytes.getInt(BACKING_NAME_LENGTH);
    if (offset == 0 || length == 0) {
      return null;
    }
    if (length < 0
        || length > MAX_BACKING_NAME_BYTES
        || offset < 0
        || offset > bytes.limit() - length) {
      throw file.damaged("the name of its backing file runs past the header");
    }
    if (format != null && format.limit() > MAX_BACKING_NAME_BYTES) {
      throw file.damaged("the format of its backing file is " + format.limit() + " bytes long");
    }
    return new BackingFile(
        text(bytes.slice((int) offset, length)), format == null ? null : text(format));
  }

  private void checkTables(HostFile file) throws StorageException {
    if (diskBytes < 0 || diskBytes > geometry.maxDiskBytes()) {
      throw file.damaged("its size is " + Long.toUnsignedString(diskBytes) + " bytes");
    }
    if (l1Entries < geometry.tablesFor(diskBytes) || l1Entries > Geometry.MAX_L1_ENTRIES) {
      throw file.damaged("its L1 table has " + Integer.toUnsignedString(l1Entries) + " entries");
    }
    if (l1Entries > 0) {
      file.checkTable(geometry, "its L1 table", l1Offset, (long) l1Entries * Long.BYTES);
    }
    long tableBytes = geometry.offsetOf(Integer.toUnsignedLong(refcountTableClusters));
    if (tableBytes == 0 || tableBytes / Long.BYTES > Geometry.MAX_REFCOUNT_TABLE_ENTRIES) {
      throw file.damaged("its refcount table is " + tableBytes + " bytes");
    }
    file.checkTable(geometry, "its refcount table", refcountTableOffset, tableBytes);
    if (snapshots < 0 || snapshots > MAX_SNAPSHOTS) {
      throw file.damaged("it claims " + Integer.toUnsignedString(snapshots) + " snapshots");
    }
    if (snapshots > 0) {
      file.checkTable(geometry, "its snapshot table", snapshotsOffset, snapshots);
    }
  }

  private static StorageException unsupported(HostFile file, String feature) {
    return file.refusal(
        Kind.UNSUPPORTED,
        "uses "
            + feature
            + ", which Flashfleet does not support; make a plain copy with `qemu-img convert`");
  }

  private static String text(ByteBuffer bytes) {
    return UTF_8.decode(bytes).toString();
  }
}
