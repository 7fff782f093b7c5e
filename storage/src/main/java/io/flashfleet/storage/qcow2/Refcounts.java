package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static io.flashfleet.storage.qcow2.Geometry.LONGS_PER_SECTOR;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.BitSet;
import java.util.LinkedHashMap;
import java.util.SortedMap;
import java.util.TreeMap;

/**
 * The refcount table and a write-back cache of its blocks. Not thread-safe.
 *
 * <p>A count rises before its cluster is linked and falls only after the unlinking is durable, so
 * whatever is here may reach the image at any time: at worst it leaks.
 */
final class Refcounts {
  private static final int MAX_PAGE_BYTES = 64 << 10;
  private static final int MEMORY_BYTES = 2 << 20;

  private final HostFile file;
  private final Geometry geometry;
  private final int pageBytes;
  private final int perPage;
  private final LinkedHashMap<Long, RefcountPage> pages = new LinkedHashMap<>(16, 0.75f, true);
  private final BitSet changedTableSectors = new BitSet();
  private long[] table;
  private ClusterRange tablePlace;

  Refcounts(HostFile file, Header header, MetadataClusters metadata) throws IOException {
    this.file = file;
    geometry = header.geometry();
    pageBytes = Math.min(geometry.clusterBytes(), MAX_PAGE_BYTES);
    perPage = (pageBytes * Byte.SIZE) >> geometry.refcountOrder();
    tablePlace = header.refcountTableSpan();
    table = readTable(file, header);
    metadata.add(tablePlace);
    for (long offset : table) {
      if (offset != 0) {
        file.checkTable(geometry, "a refcount block", offset, geometry.clusterBytes());
        metadata.add(new ClusterRange(geometry.clusterOf(offset), 1));
      }
    }
  }

  static long[] readTable(HostFile file, Header header) throws IOException {
    long bytes = header.geometry().offsetOf(header.refcountTableClusters());
    return file.readLongs(header.refcountTableOffset(), (int) bytes / Long.BYTES);
  }

  int perPage() {
    return perPage;
  }

  boolean tableReaches(long cluster) {
    return blockOf(cluster) < table.length;
  }

  boolean hasBlockFor(long cluster) {
    return tableReaches(cluster) && table[(int) blockOf(cluster)] != 0;
  }

  /** The number of table entries up to the last block. */
  int blockCount() {
    int count = table.length;
    while (count > 0 && table[count - 1] == 0) {
      count--;
    }
    return count;
  }

  long get(long cluster) throws IOException {
    return hasBlockFor(cluster) ? page(cluster).get((int) (cluster % perPage)) : 0;
  }

  void set(long cluster, long count) throws IOException {
    page(cluster).set((int) (cluster % perPage), count);
  }

  /** Writes a refcount block that counts itself, and syncs it before the table names it. */
  void addBlockAt(long cluster) throws IOException {
    long offset = geometry.offsetOf(cluster);
    RefcountPage block = new RefcountPage(geometry, offset, geometry.clusterBytes());
    block.set((int) (cluster % geometry.refcountsPerBlock()), 1);
    file.write(offset, block.content());
    file.flush();
    table[(int) blockOf(cluster)] = offset;
    changedTableSectors.set((int) blockOf(cluster) / LONGS_PER_SECTOR);
  }

  /** Writes an area past the last block and switches to its table. Returns the old one's place. */
  ClusterRange extend(RefcountArea area) throws IOException {
    ClusterRange old = tablePlace;
    table = area.write(file, table, _ -> 0);
    tablePlace = area.table();
    changedTableSectors.clear();
    return old;
  }

  void writeBack() throws IOException {
    SortedMap<Long, MemorySegment> sectors = new TreeMap<>();
    pages.values().forEach(page -> page.collectChanges(sectors));
    for (int sector : changedTableSectors.stream().toArray()) {
      int first = sector * LONGS_PER_SECTOR;
      sectors.put(
          geometry.offsetOf(tablePlace.first()) + (long) sector * SECTOR_BYTES,
          HostFile.encode(Arrays.copyOfRange(table, first, first + LONGS_PER_SECTOR)));
    }
    file.writeSectors(sectors);
    pages.values().forEach(RefcountPage::markWritten);
    changedTableSectors.clear();
  }

  private RefcountPage page(long cluster) throws IOException {
    RefcountPage page = pages.get(cluster / perPage);
    if (page == null) {
      if (pages.size() >= MEMORY_BYTES / pageBytes) {
        if (pages.firstEntry().getValue().isChanged()) {
          writeBack();
        }
        pages.pollFirstEntry();
      }
      long withinBlock = cluster % geometry.refcountsPerBlock() / perPage * pageBytes;
      long offset = table[(int) blockOf(cluster)] + withinBlock;
      page = new RefcountPage(geometry, offset, pageBytes);
      file.read(offset, page.content());
      pages.put(cluster / perPage, page);
    }
    return page;
  }

  private long blockOf(long cluster) {
    return cluster / geometry.refcountsPerBlock();
  }
}
