package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.qcow2.Geometry.MAX_REFCOUNT_TABLE_ENTRIES;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.util.Arrays;
import java.util.function.LongUnaryOperator;

/**
 * New refcount blocks, a new refcount table and room for the caller, side by side in free space.
 * The blocks count the area itself, so one change of the header brings all of it into use.
 *
 * @param firstBlock the index in the table of the first new block
 */
record RefcountArea(
    Geometry geometry,
    int firstBlock,
    ClusterRange blocks,
    ClusterRange table,
    ClusterRange payload) {
  /** Finds the smallest area at cluster {@code start} whose refcount blocks cover all of it. */
  static RefcountArea plan(
      HostFile file, Geometry geometry, long start, int firstBlock, long payloadClusters)
      throws StorageException {
    long blocks = 1;
    long tableClusters = 1;
    while (true) {
      long end = start + blocks + tableClusters + payloadClusters;
      long entries = Math.ceilDiv(end, geometry.refcountsPerBlock());
      if (entries > MAX_REFCOUNT_TABLE_ENTRIES) {
        throw file.refusal(
            StorageException.Kind.NO_SPACE,
            "is as large as its cluster size allows; convert it to larger clusters with qemu-img");
      }
      long roomy = Math.min(entries + entries / 2, MAX_REFCOUNT_TABLE_ENTRIES);
      long neededClusters = geometry.clustersFor(roomy * Long.BYTES);
      if (entries - firstBlock == blocks && neededClusters == tableClusters) {
        file.requireRoom(geometry.offsetOf(end));
        ClusterRange table = new ClusterRange(start + blocks, tableClusters);
        ClusterRange payload = new ClusterRange(table.end(), payloadClusters);
        return new RefcountArea(
            geometry, firstBlock, new ClusterRange(start, blocks), table, payload);
      }
      blocks = entries - firstBlock;
      tableClusters = neededClusters;
    }
  }

  /**
   * Writes the blocks and the table durably, and returns the table.
   *
   * @param refcounts of the clusters that come before the area and that its blocks cover
   */
  long[] write(HostFile file, long[] oldTable, LongUnaryOperator refcounts) throws IOException {
    long[] entries = Arrays.copyOf(oldTable, (int) geometry.offsetOf(table.count()) / Long.BYTES);
    int perBlock = geometry.refcountsPerBlock();
    for (int block = 0; block < blocks.count(); block++) {
      long offset = geometry.offsetOf(blocks.first() + block);
      RefcountPage page = new RefcountPage(geometry, offset, geometry.clusterBytes());
      long first = (long) (firstBlock + block) * perBlock;
      for (int i = 0; i < perBlock && first + i < payload.end(); i++) {
        page.set(i, first + i < blocks.first() ? refcounts.applyAsLong(first + i) : 1);
      }
      file.write(offset, page.content());
      entries[firstBlock + block] = offset;
    }
    file.write(geometry.offsetOf(table.first()), HostFile.encode(entries));
    file.flush();
    return entries;
  }
}
