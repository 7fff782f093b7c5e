package io.flashfleet.cache.journal;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;
import java.util.Map;

/**
 * Lists the logical volumes of an LVM physical volume, each with those of its linear segments that
 * lie there. A label leads to a metadata area, which is a header and then a ring of texts.
 */
final class Lvm {
  private static final int MAX_VOLUMES = 128;
  private static final int MAX_TEXT_BYTES = 1 << 20;

  private static final int LABEL_SECTORS = 4;
  private static final int LABEL_CONTENT_AT = 20;
  private static final int LABEL_TYPE_AT = 24;
  private static final int ID_BYTES = 32;
  private static final int AREAS_AT = 40;
  private static final int AREA_BYTES = 16;

  private static final int HEADER_MAGIC_AT = 4;
  private static final int HEADER_AREA_SIZE_AT = 32;
  private static final int HEADER_TEXT_AT = 40;
  private static final int HEADER_TEXT_SIZE_AT = 48;

  private Lvm() {}

  static List<Volume> read(BoundedReader reader, Volume physical) throws IOException {
    ByteBuffer sectors = reader.read(physical, 0, LABEL_SECTORS * SECTOR_BYTES);
    for (int at = 0; at < sectors.capacity(); at += SECTOR_BYTES) {
      int content = sectors.getInt(at + LABEL_CONTENT_AT);
      if (BoundedReader.hasText(sectors, at, "LABELONE")
          && BoundedReader.hasText(sectors, at + LABEL_TYPE_AT, "LVM2 001")
          && content >= 0
          && content <= SECTOR_BYTES - AREAS_AT) {
        ByteBuffer label = sectors.slice(at + content, SECTOR_BYTES - content);
        String id = ISO_8859_1.decode(label.slice(0, ID_BYTES)).toString();
        long area = metadataArea(label.order(ByteOrder.LITTLE_ENDIAN));
        return volumes(LvmText.parse(text(reader, physical, area)), id, physical);
      }
    }
    return List.of();
  }

  /** A label lists its data areas, then a zero, then the metadata area that this returns. */
  private static long metadataArea(ByteBuffer label) {
    for (int at = AREAS_AT; at + 2 * AREA_BYTES <= label.capacity(); at += AREA_BYTES) {
      if (label.getLong(at) == 0) {
        return label.getLong(at + AREA_BYTES);
      }
    }
    return Volume.NONE;
  }

  private static String text(BoundedReader reader, Volume physical, long areaOffset)
      throws IOException {
    ByteBuffer header = reader.read(physical, areaOffset, SECTOR_BYTES);
    long areaBytes = header.getLong(HEADER_AREA_SIZE_AT);
    long start = header.getLong(HEADER_TEXT_AT);
    long length = header.getLong(HEADER_TEXT_SIZE_AT);
    if (!BoundedReader.hasText(header, HEADER_MAGIC_AT, " LVM2 x[5A%r0N*>")
        || start < 0
        || start >= areaBytes
        || length < 0
        || length > MAX_TEXT_BYTES) {
      return "";
    }
    int beforeWrap = (int) Math.min(length, areaBytes - start);
    ByteBuffer head = reader.read(physical, areaOffset + start, beforeWrap);
    ByteBuffer tail = reader.read(physical, areaOffset + SECTOR_BYTES, (int) length - beforeWrap);
    return ISO_8859_1.decode(head).toString() + ISO_8859_1.decode(tail);
  }

  private static List<Volume> volumes(LvmText metadata, String id, Volume physical) {
    for (LvmText group : metadata.sections().values()) {
      for (Map.Entry<String, LvmText> member : group.sectionsOf("physical_volumes").entrySet()) {
        if (member.getValue().text("id", 0).replace("-", "").equals(id)) {
          long first = Volume.bytes(member.getValue().number("pe_start", 0), SECTOR_BYTES);
          Volume extents = physical.slice(first, physical.size());
          long extentBytes = Volume.bytes(group.number("extent_size", 0), SECTOR_BYTES);
          return group.sectionsOf("logical_volumes").values().stream()
              .map(logical -> linearParts(logical, member.getKey(), extents, extentBytes))
              .filter(volume -> volume.size() > 0)
              .limit(MAX_VOLUMES)
              .toList();
        }
      }
    }
    return List.of();
  }

  private static Volume linearParts(
      LvmText logical, String member, Volume extents, long extentBytes) {
    Volume.Builder volume = new Volume.Builder(extents);
    for (LvmText segment : logical.sections().values()) {
      if (segment.text("type", 0).equals("striped")
          && segment.number("stripe_count", 0) == 1
          && segment.text("stripes", 0).equals(member)) {
        volume.add(
            Volume.bytes(segment.number("start_extent", 0), extentBytes),
            Volume.bytes(segment.number("stripes", 1), extentBytes),
            Volume.bytes(segment.number("extent_count", 0), extentBytes));
      }
    }
    return volume.build();
  }
}
