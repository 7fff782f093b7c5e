package io.flashfleet.migration.registry;

import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** A disk's owner and epoch in ZooKeeper, and the rules for changing them. The epoch only rises. */
record DiskRecord(@Nullable String owner, long epoch) {
  static final DiskRecord NEVER_OWNED = new DiskRecord(null, 0);

  static DiskRecord of(Ownership ownership) {
    return new DiskRecord(ownership.owner(), ownership.epoch());
  }

  Optional<Ownership> ownership() {
    return Optional.ofNullable(owner).map(name -> new Ownership(name, epoch));
  }

  /** The later of two records. Within one epoch, the one with no owner is the later. */
  DiskRecord orLater(DiskRecord other) {
    return other.epoch > epoch || (other.epoch == epoch && other.owner == null) ? other : this;
  }

  DiskRecord claimedBy(String agent) {
    return owner == null ? new DiskRecord(agent, epoch + 1) : this;
  }

  DiskRecord takenOverBy(String agent, Ownership seen) {
    return owner == null || epoch <= seen.epoch()
        ? new DiskRecord(agent, Math.max(epoch, seen.epoch()) + 1)
        : this;
  }
}
