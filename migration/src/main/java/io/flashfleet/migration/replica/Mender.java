package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Replaces a disk's bad dirty blocks with good copies from its replicas. It takes no lock. */
public final class Mender {
  private static final Logger LOG = LoggerFactory.getLogger(Mender.class);

  private final Replication host;
  private final CachedDisk disk;
  private final Membership members;

  Mender(Replication host, CachedDisk disk, Membership members) {
    this.host = host;
    this.disk = disk;
    this.members = members;
  }

  /** Mends a bad dirty block from a replica, and returns whether that worked. */
  public boolean mend(long block) {
    for (Roster.Member replica : members.roster().members()) {
      try {
        if (mendFrom(replica, block)) {
          return true;
        }
      } catch (IOException e) {
        LOG.warn("could not mend a block from agent {}: {}", replica.agent(), e.getMessage());
      }
    }
    return false;
  }

  private boolean mendFrom(Roster.Member replica, long block) throws IOException {
    ReplicaBatch copy = fetch(replica, block);
    // The cache accepts only the very version that it has lost, which it knows by its checksum.
    boolean isMended = copy != null && disk.transfer().mend(block, copy.sectors()[0], copy.data(0));
    if (isMended) {
      LOG.warn(
          "disk {}: the dirty block at offset {} was bad on flash, and is mended from agent {}",
          members.disk(),
          block * BLOCK_BYTES,
          replica.agent());
    }
    return isMended;
  }

  /**
   * Mends what it can of a disk whose dirty blocks are all bad. Returns false if the replicas have
   * none of them and so may be given up, and throws if one may have the only good copy of any.
   */
  public boolean rescue() throws IOException {
    LongStream.Builder bad = LongStream.builder();
    disk.transfer().forEachDirty((block, _) -> bad.add(block));
    boolean isAnyMended = false;
    for (long block : bad.build().toArray()) {
      for (Roster.Member replica : members.roster().members()) {
        if (rescueFrom(replica, block)) {
          isAnyMended = true;
          break;
        }
      }
    }
    return isAnyMended;
  }

  private boolean rescueFrom(Roster.Member replica, long block) throws IOException {
    try {
      boolean isMended = has(replica, block) && mendFrom(replica, block);
      if (isMended && ReplicaBatch.read(disk.transfer(), new long[] {block}).lost().length > 0) {
        throw new IOException("flash lost it again");
      }
      return isMended;
    } catch (IOException e) {
      throw new StorageException(
          Kind.IO,
          "disk %s: the dirty block at offset %d is bad on flash, and could not be mended from agent %s: %s. Bring that agent back, or replace failing flash and take the disk over; `--replicas 0` gives the block up"
              .formatted(members.disk(), block * BLOCK_BYTES, replica.agent(), e.getMessage()),
          e);
    }
  }

  /** Whether the replica can give some version of a block. Throws if it cannot be asked. */
  private boolean has(Roster.Member replica, long block) throws IOException {
    try {
      return fetch(replica, block) != null;
    } catch (StorageException e) {
      if (e instanceof LinkException || (e.kind() != Kind.NOT_FOUND && e.kind() != Kind.IO)) {
        throw e;
      }
      return false;
    }
  }

  private @Nullable ReplicaBatch fetch(Roster.Member replica, long block) throws IOException {
    ReplicaBatch batch = host.fetch(replica, block, 1);
    return batch.blocks().length == 1 && batch.blocks()[0] == block ? batch : null;
  }

  /** Mends the bad dirty blocks in a failed request's range, and returns whether it mended any. */
  public boolean mendRange(long offset, long length) throws IOException {
    boolean isAnyMended = false;
    long end = Math.ceilDiv(Math.min(offset + length, disk.size()), BLOCK_BYTES);
    for (long first = Math.max(0, offset / BLOCK_BYTES);
        first < end;
        first += ReplicaBatch.MAX_BLOCKS) {
      long[] blocks =
          LongStream.range(first, Math.min(end, first + ReplicaBatch.MAX_BLOCKS)).toArray();
      for (long block : ReplicaBatch.read(disk.transfer(), blocks).lost()) {
        isAnyMended |= mend(block);
      }
    }
    return isAnyMended;
  }

  /** Whether there are dirty blocks, and not one of them can be read. */
  public static boolean isAllDirtyDataBad(CachedDisk disk) throws IOException {
    for (long next = 0; ; ) {
      long[] blocks = disk.transfer().listDirty(next, ReplicaBatch.MAX_BLOCKS);
      if (blocks.length == 0) {
        return next > 0;
      }
      if (ReplicaBatch.read(disk.transfer(), blocks).lost().length < blocks.length) {
        return false;
      }
      next = blocks[blocks.length - 1] + 1;
    }
  }
}
