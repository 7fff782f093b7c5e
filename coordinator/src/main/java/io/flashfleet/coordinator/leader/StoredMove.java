package io.flashfleet.coordinator.leader;

import io.flashfleet.v1.FleetMove;
import java.time.Instant;
import java.util.UUID;

/**
 * A move of the plan in force.
 *
 * @param startedMs 0 while it is queued
 */
record StoredMove(
    String id,
    String vm,
    String from,
    String to,
    long demandBytes,
    String reason,
    double varianceBefore,
    double varianceAfter,
    boolean evacuation,
    long startedMs) {

  static StoredMove queue(FleetMove move, boolean evacuation) {
    return new StoredMove(
        UUID.randomUUID().toString(),
        move.getVm(),
        move.getFrom(),
        move.getTo(),
        move.getDemandBytes(),
        move.getReason(),
        move.getVarianceBefore(),
        move.getVarianceAfter(),
        evacuation,
        0);
  }

  StoredMove startedAt(Instant now) {
    return new StoredMove(
        id,
        vm,
        from,
        to,
        demandBytes,
        reason,
        varianceBefore,
        varianceAfter,
        evacuation,
        now.toEpochMilli());
  }

  boolean hasStarted() {
    return startedMs != 0;
  }

  String describe() {
    return vm + " from " + from + " to " + to;
  }

  FleetMove toMessage() {
    return FleetMove.newBuilder()
        .setId(id)
        .setVm(vm)
        .setFrom(from)
        .setTo(to)
        .setDemandBytes(demandBytes)
        .setReason(reason)
        .setVarianceBefore(varianceBefore)
        .setVarianceAfter(varianceAfter)
        .setState(hasStarted() ? FleetMove.State.STATE_RUNNING : FleetMove.State.STATE_QUEUED)
        .build();
  }
}
