package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.cache.CachedDisk;
import java.io.IOException;
import java.util.stream.LongStream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Replaces a disk's bad dirty blocks with good copies from its replicas. It takes no lock. */
public final class Mender {
  private static final Logger LOG = LoggerFactory.getLogger(Mender.class);

  private final CachedDisk disk;
  private final Membership members;

  Mender(CachedDisk disk, Membership members) {
    this.disk = disk;
    this.members = members;
  }

  /** Mends a bad dirty block from a replica, and returns whether that worked. */
  public boolean mend(long block) {
    for (Link link : members.links()) {
      try {
        if (link.mend(disk.transfer(), block)) {
          LOG.warn(
              "disk {}: the dirty block at offset {} was bad on flash, and is mended from agent {}",
              members.disk(),
              block * BLOCK_BYTES,
              link.member.agent());
          return true;
        }
      } catch (IOException e) {
        LOG.warn("could not mend a block from agent {}: {}", link.member.agent(), e.getMessage());
      }
    }
    return false;
  }

  /** After a request has failed: mends its bad dirty blocks, and returns whether there were any. */
  public boolean mendRange(long offset, long length) throws IOException {
    boolean isAnyMended = false;
    long end = Math.ceilDiv(Math.min(offset + length, disk.size()), BLOCK_BYTES);
    for (long first = Math.max(0, offset / BLOCK_BYTES); first < end; first += Parcel.MAX_BLOCKS) {
      long[] blocks = LongStream.range(first, Math.min(end, first + Parcel.MAX_BLOCKS)).toArray();
      for (long block : Parcel.read(disk.transfer(), blocks).lost()) {
        isAnyMended |= mend(block);
      }
    }
    return isAnyMended;
  }

  /** Whether there are dirty blocks, and not one of them can be read. */
  public static boolean isAllDirtyDataBad(CachedDisk disk) throws IOException {
    for (long next = 0; ; ) {
      long[] blocks = disk.transfer().listDirty(next, Parcel.MAX_BLOCKS);
      if (blocks.length == 0) {
        return next > 0;
      }
      if (Parcel.read(disk.transfer(), blocks).lost().length < blocks.length) {
        return false;
      }
      next = blocks[blocks.length - 1] + 1;
    }
  }
}
