package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.v1.ReplicaBlocks;
import java.io.IOException;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Makes a disk's replicas equal to its dirty blocks. Callers hold the mirror's lock.
 *
 * <p>It ships states, not writes. For each block that has changed it sends what is dirty now, or a
 * drop if the block is not dirty: a block stops being dirty only once the image durably has that
 * version or a later one. One shipment is under way at a time. So overlapping writes need no order
 * of their own, a write that went straight to the image supersedes the replicas' copy at the next
 * flush, and trimming cannot drop a newer version. The price is a read of flash for each block that
 * is no longer in memory.
 */
final class Shipper {
  private final CachedDisk disk;
  private final Membership members;
  private final Backlog backlog;
  private final Mender mender;

  Shipper(CachedDisk disk, Membership members, Backlog backlog, Mender mender) {
    this.disk = disk;
    this.members = members;
    this.backlog = backlog;
    this.mender = mender;
  }

  /** Makes due all that has been noted, and all that a replica of an earlier process may lack. */
  void prepare() {
    for (Link link : members.links()) {
      try {
        link.resumeIfNeeded(disk, backlog);
      } catch (IOException e) {
        members.lose(link, String.valueOf(e.getMessage()));
      }
    }
    backlog.collect();
  }

  /** Sends one parcel, and flushes the disk meanwhile if asked. Fails only for local reasons. */
  void ship(DiskSpec spec, boolean isFlushing) throws IOException {
    Parcel parcel = members.links().isEmpty() ? null : nextParcel();
    Map<Link, ReplicaPeer.Pending> answers = new LinkedHashMap<>();
    if (parcel == null) {
      backlog.clear();
    } else {
      ReplicaBlocks blocks = parcel.encode(backlog.held);
      for (Link link : members.links()) {
        try {
          answers.put(link, link.ship(blocks, spec));
        } catch (IOException e) {
          members.lose(link, String.valueOf(e.getMessage()));
        }
      }
    }
    try {
      if (isFlushing) {
        disk.flush();
      }
    } finally {
      answers.forEach(this::await);
      if (parcel != null) {
        backlog.noteShipped(parcel);
      }
    }
  }

  private void await(Link link, ReplicaPeer.Pending answer) {
    try {
      answer.await();
    } catch (IOException e) {
      members.lose(link, String.valueOf(e.getMessage()));
    }
  }

  /** Returns null if a write was lost before any replica had it, which leaves none current. */
  private @Nullable Parcel nextParcel() throws IOException {
    long[] blocks = backlog.due.first(Parcel.MAX_BLOCKS);
    Parcel parcel = Parcel.read(disk.transfer(), blocks, backlog.dueCopies());
    if (parcel.lost().length > 0) {
      Arrays.stream(parcel.lost()).forEach(mender::mend);
      parcel = Parcel.read(disk.transfer(), blocks, backlog.dueCopies());
    }
    if (parcel.lost().length == 0) {
      return parcel;
    }
    String reason =
        "the dirty block at offset %d went bad on flash before it was copied"
            .formatted(parcel.lost()[0] * BLOCK_BYTES);
    members.links().forEach(link -> members.lose(link, reason));
    return null;
  }
}
