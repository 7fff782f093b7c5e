package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/** Lists the partitions of an MBR, logical ones included, or of the GPT that it protects. */
final class PartitionTables {
  private static final int MAX_PARTITIONS = 128;

  private static final int MBR_ENTRIES_AT = 446;
  private static final int MBR_ENTRY_BYTES = 16;
  private static final int MBR_SIGNATURE_AT = 510;
  private static final int MBR_SIGNATURE = 0xaa55;
  private static final int TYPE_PROTECTIVE = 0xee;
  private static final Set<Integer> TYPES_EXTENDED = Set.of(0x05, 0x0f, 0x85);

  private static final int GPT_TABLE_SECTOR_AT = 72;
  private static final int GPT_ENTRY_COUNT_AT = 80;
  private static final int GPT_ENTRY_BYTES_AT = 84;
  private static final int GPT_ENTRY_BYTES = 128;
  private static final int GPT_FIRST_SECTOR_AT = 32;
  private static final int GPT_LAST_SECTOR_AT = 40;

  private record MbrEntry(int type, long offset, long length) {}

  private final BoundedReader reader;
  private final Volume disk;
  private final List<Volume> partitions = new ArrayList<>();

  private PartitionTables(BoundedReader reader, Volume disk) {
    this.reader = reader;
    this.disk = disk;
  }

  static List<Volume> read(BoundedReader reader, Volume disk) throws IOException {
    PartitionTables tables = new PartitionTables(reader, disk);
    List<MbrEntry> entries = tables.mbrEntries(0);
    if (entries.stream().anyMatch(entry -> entry.type == TYPE_PROTECTIVE)) {
      tables.addGpt(SECTOR_BYTES);
      tables.addGpt(BLOCK_BYTES);
      return tables.partitions;
    }
    for (MbrEntry entry : entries) {
      if (TYPES_EXTENDED.contains(entry.type)) {
        tables.addLogical(entry.offset);
      } else {
        tables.add(entry.offset, entry.length);
      }
    }
    return tables.partitions;
  }

  private List<MbrEntry> mbrEntries(long offset) throws IOException {
    ByteBuffer sector = reader.read(disk, offset, SECTOR_BYTES);
    List<MbrEntry> entries = new ArrayList<>();
    if (sector.getChar(MBR_SIGNATURE_AT) == MBR_SIGNATURE) {
      for (int at = MBR_ENTRIES_AT; at < MBR_SIGNATURE_AT; at += MBR_ENTRY_BYTES) {
        int type = Byte.toUnsignedInt(sector.get(at + 4));
        long start = BoundedReader.unsignedInt(sector, at + 8) * SECTOR_BYTES;
        if (type != 0) {
          entries.add(
              new MbrEntry(type, start, BoundedReader.unsignedInt(sector, at + 12) * SECTOR_BYTES));
        }
      }
    }
    return entries;
  }

  /**
   * Follows the chain of extended boot records. A partition's offset counts from its own record,
   * and the next record's from the start of the extended partition.
   */
  private void addLogical(long extended) throws IOException {
    Set<Long> seen = new HashSet<>();
    long next = extended;
    while (seen.size() < MAX_PARTITIONS && seen.add(next)) {
      long record = next;
      for (MbrEntry entry : mbrEntries(record)) {
        if (TYPES_EXTENDED.contains(entry.type)) {
          next = extended + entry.offset;
        } else {
          add(record + entry.offset, entry.length);
        }
      }
    }
  }

  private void addGpt(int sectorBytes) throws IOException {
    ByteBuffer header = reader.read(disk, sectorBytes, SECTOR_BYTES);
    if (!BoundedReader.hasText(header, 0, "EFI PART")
        || header.getInt(GPT_ENTRY_BYTES_AT) != GPT_ENTRY_BYTES) {
      return;
    }
    int count =
        (int) Math.min(MAX_PARTITIONS, BoundedReader.unsignedInt(header, GPT_ENTRY_COUNT_AT));
    long offset = Volume.bytes(header.getLong(GPT_TABLE_SECTOR_AT), sectorBytes);
    ByteBuffer table = reader.read(disk, offset, count * GPT_ENTRY_BYTES);
    for (int at = 0; at < table.capacity(); at += GPT_ENTRY_BYTES) {
      boolean hasType = (table.getLong(at) | table.getLong(at + Long.BYTES)) != 0;
      long first = table.getLong(at + GPT_FIRST_SECTOR_AT);
      long sectors = table.getLong(at + GPT_LAST_SECTOR_AT) - first + 1;
      if (hasType) {
        add(Volume.bytes(first, sectorBytes), Volume.bytes(sectors, sectorBytes));
      }
    }
  }

  private void add(long offset, long length) {
    Volume partition = disk.slice(offset, length);
    if (partition.size() > 0 && partitions.size() < MAX_PARTITIONS) {
      partitions.add(partition);
    }
  }
}
