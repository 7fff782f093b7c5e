package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static io.flashfleet.storage.qcow2.Geometry.LONGS_PER_SECTOR;

import io.flashfleet.storage.TableCache;
import io.flashfleet.storage.TableCounters;
import java.io.IOException;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * L2 entries by sector: in memory, else in the journal, else on flash, else in the image.
 *
 * <p>Sectors are numbered through the disk, not the host file, so copying a table moves nothing
 * here. A sector's array is replaced, never modified. All but {@link #inMemory} and {@link
 * #spillTo} need the lock of the sector's table, which keeps a load from undoing a change.
 */
final class L2Cache {
  static final long[] EMPTY_SECTOR = new long[LONGS_PER_SECTOR];

  /** The heap that one cached sector takes, with its array header, key and map entry. */
  private static final int SECTOR_FOOTPRINT_BYTES = 600;

  /** How many sectors a miss reads if there is no room to keep the whole table. */
  private static final int NEIGHBOURING_SECTORS = 8;

  private final HostFile file;
  private final Geometry geometry;
  private final Journal journal;
  private final TableCounters stats;
  private final Lru<long[]> memory;
  private volatile long tableSectors;
  private volatile @Nullable TableCache offered;
  private volatile @Nullable L2FlashCache flash;

  L2Cache(HostFile file, Geometry geometry, Journal journal, Qcow2Options options) {
    this.file = file;
    this.geometry = geometry;
    this.journal = journal;
    stats = options.stats().counters;
    long sectors = options.tableMemoryBytes() / SECTOR_FOOTPRINT_BYTES;
    memory = new Lru<>(Math.max(1, sectors - (options.writable() ? journal.capacity() : 0)));
  }

  /** The journal's share of an image's table memory. */
  static int journalSectors(Qcow2Options options) {
    return Math.clamp(options.tableMemoryBytes() / SECTOR_FOOTPRINT_BYTES / 8, 1, 8192);
  }

  synchronized void setTableCount(int tables) {
    tableSectors = (long) tables * geometry.sectorsPerTable();
    if (offered instanceof TableCache place && flash == null && !fitsInMemory()) {
      flash = new L2FlashCache(place, tableSectors, stats);
    }
  }

  synchronized void spillTo(TableCache place) {
    offered = place;
    flash = null;
    setTableCount((int) (tableSectors / geometry.sectorsPerTable()));
  }

  long @Nullable [] inMemory(long sector) {
    long[] entries = memory.get(sector);
    return entries != null ? entries : journal.entries(sector);
  }

  long[] load(long sector, long tableOffset) throws IOException {
    long[] entries = inMemory(sector);
    if (entries == null) {
      stats.misses.increment();
      L2FlashCache copy = flash;
      entries = copy == null ? null : copy.get(sector);
      if (entries == null) {
        entries = readFromImage(sector, tableOffset, copy);
      }
      memory.put(sector, entries);
    }
    return entries;
  }

  void change(long sector, long tableOffset, long[] entries) {
    journal.put(sector, new Journal.Sector(hostOffset(sector, tableOffset), entries));
    memory.put(sector, entries);
  }

  /** Notes that a table is new, which saves reading it. */
  void addEmptyTable(int table) {
    L2FlashCache copy = flash;
    long first = (long) table * geometry.sectorsPerTable();
    for (long sector = first; sector < first + geometry.sectorsPerTable(); sector++) {
      if (copy != null) {
        copy.put(sector, EMPTY_SECTOR);
      } else if (fitsInMemory()) {
        memory.put(sector, EMPTY_SECTOR);
      }
    }
  }

  /** Moves a committed sector out of the journal, and replaces its outdated copy on flash. */
  void retire(long sector, Journal.Sector written) {
    L2FlashCache copy = flash;
    if (journal.retire(sector, written) && copy != null) {
      copy.put(sector, written.entries());
    }
  }

  private long[] readFromImage(long wanted, long tableOffset, @Nullable L2FlashCache copy)
      throws IOException {
    int count = geometry.sectorsPerTable();
    if (copy == null && !fitsInMemory()) {
      count = Math.min(count, NEIGHBOURING_SECTORS);
    }
    long first = Geometry.alignDown(wanted, count);
    long[] all = file.readLongs(hostOffset(first, tableOffset), count * LONGS_PER_SECTOR);
    stats.imageReadBytes.add((long) count * SECTOR_BYTES);
    for (int i = 0; i < count; i++) {
      if (journal.entries(first + i) != null) {
        continue;
      }
      if (copy != null) {
        copy.put(first + i, sectorOf(all, i));
      } else {
        memory.put(first + i, sectorOf(all, i));
      }
    }
    return sectorOf(all, (int) (wanted - first));
  }

  private static long[] sectorOf(long[] all, int index) {
    long[] entries =
        Arrays.copyOfRange(all, index * LONGS_PER_SECTOR, (index + 1) * LONGS_PER_SECTOR);
    return Arrays.equals(entries, EMPTY_SECTOR) ? EMPTY_SECTOR : entries;
  }

  private boolean fitsInMemory() {
    return tableSectors <= memory.capacity();
  }

  private long hostOffset(long sector, long tableOffset) {
    return tableOffset + sector % geometry.sectorsPerTable() * SECTOR_BYTES;
  }
}
