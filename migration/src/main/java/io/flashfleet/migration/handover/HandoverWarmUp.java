package io.flashfleet.migration.handover;

import static java.util.Objects.requireNonNull;

import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.ImageState;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.OwnershipEvent;
import io.flashfleet.migration.ownership.OwnershipEvent.Attach;
import io.flashfleet.migration.ownership.OwnershipEvent.Grant;
import io.flashfleet.migration.ownership.OwnershipEvent.Offer;
import io.flashfleet.migration.ownership.OwnershipTransitions;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.Runs;
import io.flashfleet.migration.transfer.SectorMap;
import io.flashfleet.migration.transfer.Watch;
import io.flashfleet.v1.GrantPart;
import io.flashfleet.v1.GrantRequest;
import io.flashfleet.v1.Handover;
import io.flashfleet.v1.LoanList;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.stream.LongStream;

/**
 * Runs the code of a handover on made-up data while the VM's memory is being copied. A handover may
 * be the first that its JVM has run, and loading and compiling that code would otherwise take
 * several times as long as the handover itself, with the guest waiting.
 */
public final class HandoverWarmUp {
  private static final int BLOCKS = 1 << 16;
  private static final int ROUNDS = 12;
  private static final AtomicBoolean DONE = new AtomicBoolean();

  private HandoverWarmUp() {}

  /** Changes nothing, and does nothing after the first call. */
  public static void runOnce(StoredDisk disk, MoveAttempt move, ImageState image)
      throws IOException {
    if (DONE.getAndSet(true)) {
      return;
    }
    for (int round = 0; round < ROUNDS; round++) {
      Runs.Encoder dirty = new Runs.Encoder();
      for (long block = 0; block < BLOCKS; block++) {
        dirty.add(block + block / 3 + block / 1000 * 100, block % 64 == 0 ? 1 : 0xff);
      }
      LoanList.Builder loans =
          LoanList.newBuilder().addLoans(move.lender().toBuilder().setSectors(dirty.finish()));
      Handover sent = Handover.newBuilder().setLoans(loans).build();
      GrantPart part = GrantPart.newBuilder().setData(sent.toByteString()).build();
      Handover received = Handover.parseFrom(GrantPart.parseFrom(part.toByteArray()).getData());
      SectorMap.decode(received.getLoans().getLoans(0).getSectors(), Long.MAX_VALUE);
    }
    Watch watch = new Watch();
    watch.cover(LongStream.range(0, BLOCKS).toArray());
    for (int round = 0; round < ROUNDS; round++) {
      watch.noteWrite((long) round * BLOCKS, BLOCKS / 2);
      watch.overwritten();
    }
    GrantRequest.parseFrom(GrantRequest.newBuilder().setMove(move.ref()).build().toByteArray());
    StoredDisk next = null;
    for (OwnershipEvent event :
        List.of(
            new Attach(disk.spec(), disk.id(), disk.sizeBytes(), move.epoch(), disk.flash()),
            new Offer(move),
            new Grant(move, true))) {
      next = requireNonNull(OwnershipTransitions.apply(next, event));
      VersionedJson.encode(next.withArrival(move));
    }

    ImageReport report = image.report(disk.id());
    VersionedJson.decode(VersionedJson.encode(report), ImageReport.class, "a rehearsal");
    for (Origin origin : List.of(Origin.of(disk), Origin.of(disk, report.layers()))) {
      Origin.of(new LayerSummary(disk.layer(), origin.encode(), 0, 0, false, false));
    }
  }
}
