package io.flashfleet.migration.handover;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.ownership.StoredDisk.FrozenLayer;
import io.flashfleet.migration.serving.DiskExport;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;

/**
 * A disk's moves away from this host: at most one that is offered, and one for each frozen layer.
 * They are found without the control lock: a disk that has moved back fetches from its own host
 * while it holds that lock.
 */
public final class OutgoingCaches {
  private final DiskOwnership ownership;
  private final DiskExport export;
  private final LocalStorage storage;
  private final Function<MoveAttempt, OutgoingCache> factory;

  @GuardedBy("this")
  private final Map<String, OutgoingCache> byMove = new LinkedHashMap<>();

  public OutgoingCaches(
      DiskOwnership ownership,
      DiskExport export,
      LocalStorage storage,
      Function<MoveAttempt, OutgoingCache> factory) {
    this.ownership = ownership;
    this.export = export;
    this.storage = storage;
    this.factory = factory;
  }

  /** Finds a move that is offered, or for which a frozen layer is kept. */
  public synchronized OutgoingCache of(MoveRef ref) throws IOException {
    StoredDisk disk = ownership.find();
    FrozenLayer frozenLayer = disk == null ? null : disk.frozenLayerOf(ref);
    if (frozenLayer != null) {
      return byMove.computeIfAbsent(ref.getMoveId(), _ -> ofFrozen(frozenLayer));
    }
    if (disk == null || !(disk.state() instanceof Offering offer) || !offer.move().is(ref)) {
      throw OutgoingCache.over(ownership.name());
    }
    byMove.values().removeIf(OutgoingCache::hasEnded);
    OutgoingCache outgoing =
        byMove.computeIfAbsent(ref.getMoveId(), _ -> factory.apply(offer.move()));
    if (export.device() instanceof GuestDevice device) {
      outgoing.serveFrom(device);
    }
    return outgoing;
  }

  private OutgoingCache ofFrozen(FrozenLayer frozenLayer) {
    OutgoingCache outgoing = factory.apply(frozenLayer.move());
    outgoing.serveFrom(frozenLayer, null, 0);
    return outgoing;
  }

  /** Drops a move's frozen layer, once the new owner needs nothing more from it. */
  public void settle(MoveRef ref) throws IOException {
    StoredDisk found = ownership.find();
    if (found == null || found.frozenLayerOf(ref) == null) {
      return;
    }
    ownership.locked(
        () -> {
          StoredDisk disk = ownership.find();
          FrozenLayer frozenLayer = disk == null ? null : disk.frozenLayerOf(ref);
          if (disk != null && frozenLayer != null) {
            // The layer goes first: the owner repeats its call until the record is gone too.
            of(ref).end(Phase.DONE);
            storage.forgetLayer(frozenLayer.layer());
            storage.state().deleteLoans(ownership.name(), frozenLayer.move().epoch());
            ownership.save(
                disk.withFrozenLayers(
                    disk.frozenLayers().stream().filter(d -> !d.equals(frozenLayer)).toList()));
          }
        });
  }

  public void close() {
    all().forEach(outgoing -> outgoing.end(Phase.CANCELLED));
  }

  public synchronized List<OutgoingCache> all() {
    return List.copyOf(byMove.values());
  }

  /** The moves under way, and the latest that has ended. */
  List<MigrationInfo> infos() {
    StoredDisk disk = ownership.peek();
    List<FrozenLayer> frozenLayers = disk == null ? List.of() : disk.frozenLayers();
    synchronized (this) {
      frozenLayers.forEach(
          frozenLayer ->
              byMove.computeIfAbsent(frozenLayer.move().id(), _ -> ofFrozen(frozenLayer)));
      if (disk != null && disk.state() instanceof Offering offer) {
        byMove.computeIfAbsent(offer.move().id(), _ -> factory.apply(offer.move()));
      }
    }
    List<MigrationInfo> infos = new ArrayList<>();
    for (OutgoingCache outgoing : all()) {
      FrozenLayer frozenLayer = disk == null ? null : disk.frozenLayerOf(outgoing.move().ref());
      infos.add(outgoing.info(frozenLayer == null ? liveDirtyBytes() : dirtyBytes(frozenLayer)));
    }
    return infos;
  }

  private long liveDirtyBytes() {
    CachedDisk open = export.cached();
    return open == null ? 0 : open.stats().dirtyBytes();
  }

  private long dirtyBytes(FrozenLayer frozenLayer) {
    return storage.cache().layers().stream()
        .filter(layer -> layer.name().equals(frozenLayer.layer()))
        .mapToLong(LayerSummary::dirtyBytes)
        .sum();
  }
}
