package io.flashfleet.migration;

import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.v1.MoveRef;
import java.util.List;
import java.util.UUID;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * All that a host must remember about a disk: one file of the state directory.
 *
 * @param id tells apart disks that were attached under one name at different times
 * @param epoch counts the disk's owners; while it is awaited, the epoch that it will have here
 * @param flash the flash that holds this epoch's layer
 * @param mayBeDirty false only if the image is known to hold everything
 * @param arrival the move that brought the disk, until all its loans are settled
 * @param debts the frozen layers that this host keeps for later owners
 */
record StoredDisk(
    DiskSpec spec,
    UUID id,
    long sizeBytes,
    long epoch,
    Tenure tenure,
    UUID flash,
    boolean mayBeDirty,
    @Nullable Move arrival,
    List<Debt> debts) {

  /**
   * A grant that this host has made, and the frozen layer behind it.
   *
   * @param wasDirty whether the layer had dirty blocks when it froze
   * @param hadLoans whether this host was itself still borrowing sectors
   */
  record Debt(Move move, UUID id, UUID flash, boolean wasDirty, boolean hadLoans) {
    String layer() {
      return layerName(move.disk(), id, move.epoch());
    }
  }

  /** With the epoch in its name, a disk that comes back never meets its old blocks. */
  static String layerName(String disk, UUID id, long epoch) {
    return disk + "@" + epoch + "#" + id;
  }

  String layer() {
    return layerName(spec.name(), id, epoch);
  }

  /** This epoch's layer, and those of the debts. */
  List<String> layers() {
    return Stream.concat(Stream.of(layer()), debts.stream().map(Debt::layer)).toList();
  }

  Claim claim(String owner, boolean forced) {
    return new Claim(spec.name(), id, owner, epoch, mayBeDirty, arrival != null, forced);
  }

  KnownImage knownAs(List<Fingerprint> layers) {
    return new KnownImage(epoch, spec.image(), layers);
  }

  @Nullable Debt debtOf(MoveRef ref) {
    return debts.stream().filter(debt -> debt.move.is(ref)).findFirst().orElse(null);
  }

  boolean isOwner() {
    return tenure instanceof Tenure.Owner;
  }

  StoredDisk withTenure(Tenure tenure) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }

  StoredDisk withSpec(DiskSpec spec, long sizeBytes) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }

  StoredDisk withEpoch(long epoch) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }

  StoredDisk withFlash(UUID flash) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }

  StoredDisk withMayBeDirty(boolean mayBeDirty) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }

  StoredDisk withArrival(@Nullable Move arrival) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }

  StoredDisk withDebts(List<Debt> debts) {
    return new StoredDisk(spec, id, sizeBytes, epoch, tenure, flash, mayBeDirty, arrival, debts);
  }
}
