package io.flashfleet.migration.ownership;

import com.fasterxml.jackson.annotation.JsonProperty;
import io.flashfleet.cache.DiskOptions;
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
 * @param arrival the move that brought the disk, until no former owner keeps blocks for it
 * @param frozenLayers what this host keeps on flash for later owners, from earlier epochs
 */
public record StoredDisk(
    DiskSpec spec,
    UUID id,
    long sizeBytes,
    long epoch,
    @JsonProperty("tenure") OwnershipState state,
    UUID flash,
    boolean mayBeDirty,
    @Nullable MoveAttempt arrival,
    @JsonProperty("debts") List<FrozenLayer> frozenLayers) {

  /**
   * The layer that this host froze when it granted the disk to a move. It stays until the later
   * owners have fetched what they need.
   *
   * @param wasDirty whether the layer had dirty blocks when it froze
   * @param hadLoans whether some of the disk's dirty sectors were still on an earlier owner
   */
  public record FrozenLayer(
      MoveAttempt move, UUID id, UUID flash, boolean wasDirty, boolean hadLoans) {
    public String layer() {
      return layerName(move.disk(), id, move.epoch());
    }
  }

  /** A layer's name has the epoch, so a disk that returns to this host starts a new layer. */
  static String layerName(String disk, UUID id, long epoch) {
    return disk + "@" + epoch + "#" + id;
  }

  public String image() {
    return spec.image();
  }

  public DiskOptions options() {
    return spec.options();
  }

  public String layer() {
    return layerName(spec.name(), id, epoch);
  }

  /** The names on flash of this epoch's layer, and of the frozen ones. */
  public List<String> layers() {
    return Stream.concat(Stream.of(layer()), frozenLayers.stream().map(FrozenLayer::layer))
        .toList();
  }

  public Claim claim(String owner, boolean forced) {
    return new Claim(spec.name(), id, owner, epoch, mayBeDirty, arrival != null, forced);
  }

  public KnownImage knownAs(List<Fingerprint> layers) {
    return new KnownImage(epoch, spec.image(), layers);
  }

  public @Nullable FrozenLayer frozenLayerOf(MoveRef ref) {
    return frozenLayers.stream()
        .filter(frozenLayer -> frozenLayer.move.is(ref))
        .findFirst()
        .orElse(null);
  }

  public boolean isOwner() {
    return state instanceof OwnershipState.Owner;
  }

  public StoredDisk withSpec(DiskSpec spec, long sizeBytes) {
    return new StoredDisk(
        spec, id, sizeBytes, epoch, state, flash, mayBeDirty, arrival, frozenLayers);
  }

  public StoredDisk withFlash(UUID flash) {
    return new StoredDisk(
        spec, id, sizeBytes, epoch, state, flash, mayBeDirty, arrival, frozenLayers);
  }

  public StoredDisk withMayBeDirty(boolean mayBeDirty) {
    return new StoredDisk(
        spec, id, sizeBytes, epoch, state, flash, mayBeDirty, arrival, frozenLayers);
  }

  public StoredDisk withArrival(@Nullable MoveAttempt arrival) {
    return new StoredDisk(
        spec, id, sizeBytes, epoch, state, flash, mayBeDirty, arrival, frozenLayers);
  }

  public StoredDisk withFrozenLayers(List<FrozenLayer> frozenLayers) {
    return new StoredDisk(
        spec, id, sizeBytes, epoch, state, flash, mayBeDirty, arrival, frozenLayers);
  }
}
