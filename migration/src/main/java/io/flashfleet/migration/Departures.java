package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.StoredDisk.Debt;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * A disk's moves away from this host: at most one that is offered, and one for each debt. They are
 * found without the control lock, since this host may be the one that is collecting.
 */
final class Departures {
  private final LocalDisk local;
  private final HostParts host;
  private final Map<String, Departure> byMove = new LinkedHashMap<>();

  Departures(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
  }

  /** Finds a move that is offered or owed. */
  synchronized Departure of(MoveRef ref) throws IOException {
    StoredDisk disk = local.find();
    Debt debt = disk == null ? null : disk.debtOf(ref);
    if (debt != null) {
      return byMove.computeIfAbsent(ref.getMoveId(), _ -> owing(debt));
    }
    if (disk == null || !(disk.tenure() instanceof Offering offer) || !offer.move().is(ref)) {
      throw Departure.over(local.name());
    }
    byMove.values().removeIf(Departure::hasEnded);
    Departure departure =
        byMove.computeIfAbsent(ref.getMoveId(), _ -> new Departure(host, offer.move()));
    Gate gate = local.gate();
    if (gate != null) {
      departure.serveFrom(gate);
    }
    return departure;
  }

  private Departure owing(Debt debt) {
    Departure departure = new Departure(host, debt.move());
    departure.serveFrom(debt, null, 0);
    return departure;
  }

  /** Drops a debt and its layer. */
  void settle(MoveRef ref) throws IOException {
    StoredDisk found = local.find();
    if (found == null || found.debtOf(ref) == null) {
      return;
    }
    local.locked(
        () -> {
          StoredDisk disk = local.find();
          Debt debt = disk == null ? null : disk.debtOf(ref);
          if (disk != null && debt != null) {
            // The layer goes first: the owner repeats its call until the record is gone too.
            of(ref).end(Phase.DONE);
            host.forgetLayer(debt.layer());
            host.state().deleteLoans(local.name(), debt.move().epoch());
            local.save(disk.withDebts(disk.debts().stream().filter(d -> !d.equals(debt)).toList()));
          }
        });
  }

  void close() {
    all().forEach(departure -> departure.end(Phase.CANCELLED));
  }

  synchronized List<Departure> all() {
    return List.copyOf(byMove.values());
  }

  /** The moves under way, and the latest that has ended. */
  List<MigrationInfo> infos() {
    StoredDisk disk = local.peek();
    List<Debt> debts = disk == null ? List.of() : disk.debts();
    synchronized (this) {
      debts.forEach(debt -> byMove.computeIfAbsent(debt.move().id(), _ -> owing(debt)));
      if (disk != null && disk.tenure() instanceof Offering offer) {
        byMove.computeIfAbsent(offer.move().id(), _ -> new Departure(host, offer.move()));
      }
    }
    List<MigrationInfo> infos = new ArrayList<>();
    for (Departure departure : all()) {
      Debt debt = disk == null ? null : disk.debtOf(departure.move().ref());
      infos.add(departure.info(debt == null ? liveDirtyBytes() : dirtyBytes(debt)));
    }
    return infos;
  }

  private long liveDirtyBytes() {
    CachedDisk open = local.cached();
    return open == null ? 0 : open.stats().dirtyBytes();
  }

  private long dirtyBytes(Debt debt) {
    return host.cache().layers().stream()
        .filter(layer -> layer.name().equals(debt.layer()))
        .mapToLong(LayerSummary::dirtyBytes)
        .sum();
  }
}
