package io.flashfleet.storage.qcow2;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;

/** Makes empty images over a backing file. */
public final class Overlay {
  /** With 128 KiB clusters a subcluster is one 4 KiB block, so aligned writes need no fill. */
  private static final Geometry GEOMETRY = new Geometry(3, 17, 4, true);

  private Overlay() {}

  /** Writes an overlay, durably, to an empty file that grows when written. */
  public static void format(Image emptyFile, long diskBytes, BackingFile backing)
      throws IOException {
    HostFile file = new HostFile(emptyFile, emptyFile.location(), true);
    byte[] name = backing.name().getBytes(UTF_8);
    if (name.length > Header.MAX_BACKING_NAME_BYTES) {
      throw file.refusal(
          Kind.INVALID,
          "cannot name a backing file in over " + Header.MAX_BACKING_NAME_BYTES + " bytes");
    }
    if (diskBytes > GEOMETRY.maxDiskBytes()) {
      throw file.refusal(Kind.INVALID, "cannot pass " + GEOMETRY.maxDiskBytes() + " bytes");
    }
    int tables = (int) Math.max(1, GEOMETRY.tablesFor(diskBytes));
    long l1Clusters = GEOMETRY.clustersFor((long) tables * Long.BYTES);
    RefcountArea area = RefcountArea.plan(file, GEOMETRY, 1, 0, l1Clusters);
    long l1Offset = GEOMETRY.offsetOf(area.payload().first());
    file.write(l1Offset, HostFile.encode(new long[tables]));
    area.write(file, new long[0], _ -> 1);

    byte[] format = requireNonNull(backing.format()).getBytes(UTF_8);
    ByteBuffer header = ByteBuffer.allocate(4096);
    header.position(Header.VERSION_3_BYTES);
    header.putInt(Header.BACKING_FORMAT_EXTENSION).putInt(format.length).put(format);
    int nameOffset = (int) Geometry.alignUp(header.position(), 8) + 8;
    header
        .put(nameOffset, name)
        .putInt(0, Header.MAGIC)
        .putInt(Header.VERSION, GEOMETRY.version())
        .putLong(Header.BACKING_NAME_OFFSET, nameOffset)
        .putInt(Header.BACKING_NAME_LENGTH, name.length)
        .putInt(Header.CLUSTER_BITS, GEOMETRY.clusterBits())
        .putLong(Header.DISK_SIZE, diskBytes)
        .putInt(Header.L1_ENTRIES, tables)
        .putLong(Header.L1_OFFSET, l1Offset)
        .putLong(Header.REFCOUNT_TABLE_OFFSET, GEOMETRY.offsetOf(area.table().first()))
        .putInt(Header.REFCOUNT_TABLE_CLUSTERS, (int) area.table().count())
        .putLong(Header.INCOMPATIBLE, Header.EXTENDED_L2)
        .putInt(Header.REFCOUNT_ORDER, GEOMETRY.refcountOrder())
        .putInt(Header.LENGTH, Header.VERSION_3_BYTES);
    file.write(0, MemorySegment.ofArray(header.array()));
    file.flush();
  }
}
