package io.flashfleet.migration.host;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.handover.HandoverDestination;
import io.flashfleet.migration.handover.HandoverSource;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.lifecycle.HandBack;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Owner;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Checksums;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.Patience;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;

/** Deals with the requests and clients that find a disk closed, stale, or still on another host. */
record GuestRequests(
    DiskOwnership ownership,
    ServedDisk served,
    HandoverDestination destination,
    HandBack handBack,
    Fleet fleet,
    Patience patience,
    Runnable wake)
    implements GuestDevice.Handler {

  @Override
  public boolean readElsewhere(GuestDevice device, long offset, MemorySegment target)
      throws IOException {
    if (device != served.export.device() || !(ownership.state() instanceof Awaiting awaiting)) {
      await(device);
      return false;
    }
    MoveAttempt move = awaiting.move();
    for (long done = 0; done < target.byteSize(); done += HandoverSource.MAX_FORWARD_BYTES) {
      long length = Math.min(HandoverSource.MAX_FORWARD_BYTES, target.byteSize() - done);
      if (!forward(device, move, offset + done, target.asSlice(done, length))) {
        // The source no longer serves reads: it has granted or withdrawn the offer. Find out which.
        await(device);
        return false;
      }
    }
    return true;
  }

  private boolean forward(GuestDevice device, MoveAttempt move, long offset, MemorySegment target)
      throws IOException {
    ForwardRequest request =
        ForwardRequest.newBuilder()
            .setMove(move.ref())
            .setOffset(offset)
            .setLength((int) target.byteSize())
            .build();
    boolean[] served = {false};
    patience.insist(
        LinkException.class,
        () -> {
          if (device.isShut() || device.disk() != null) {
            return true;
          }
          ForwardReply reply = fleet.peer(move.peer()).forward(request);
          if (reply.getServed()) {
            byte[] data = Checksums.verified(reply.getData(), reply.getCrc32C());
            MemorySegment.copy(MemorySegment.ofArray(data), 0, target, 0, target.byteSize());
            served[0] = true;
          }
          return true;
        });
    return served[0];
  }

  @Override
  public void await(GuestDevice device) throws IOException {
    List<ImageChangedException> stopped = new ArrayList<>();
    patience.insist(
        IOException.class,
        () -> {
          try {
            return device.isShut()
                || device.disk() != null
                || ownership.tryLocked(() -> open(device));
          } catch (ImageChangedException e) {
            return stopped.add(e);
          }
        });
    wake.run();
    if (!stopped.isEmpty()) {
      throw stopped.getFirst();
    }
  }

  private void open(GuestDevice device) throws IOException {
    if (device.isShut()) {
      return;
    }
    if (ownership.state() instanceof Awaiting awaiting) {
      destination.take(awaiting, false);
    } else {
      boolean wasHandedBack = served.image.isHandedBack();
      served.serve();
      if (wasHandedBack && served.image.hasClients()) {
        handBack.resume(DiskUse::handingBack);
      }
    }
  }

  @Override
  public boolean closeIfStale(GuestDevice device, CachedDisk failed) throws IOException {
    if (!served.image.isStaleAfterFailure()) {
      return !failed.equals(device.disk()) && !device.isShut();
    }
    whileLive(
        device,
        () -> {
          if (served.image.isStale()) {
            served.suspend();
          }
        });
    return true;
  }

  /** Checks the image before the first client reads from the cache, and opens it if need be. */
  @Override
  public void prepareForClient(GuestDevice device) throws IOException {
    if (!(ownership.state() instanceof Owner)
        || (served.image.hasClients() && device.disk() != null)) {
      return;
    }
    served.image.check();
    if (device.disk() == null || served.image.isStale()) {
      whileLive(
          device,
          () -> {
            if (ownership.state() instanceof Owner) {
              served.serve();
            }
          });
    }
  }

  @Override
  public void clientsChanged(GuestDevice device) {
    if (!device.isShut()) {
      BestEffort.run(
          ownership.name(),
          () -> {
            if (!served.image.hasClients()) {
              served.image.recordVersion();
            }
            served.image.changeUse(use -> use.withClient(served.image.hasClients()));
            if (served.image.hasClients() && served.image.use().isHandedBack()) {
              whileLive(device, () -> open(device));
            }
          });
      wake.run();
    }
  }

  /**
   * Takes the control lock, whose holder may be shutting the device and waiting for this thread.
   */
  private void whileLive(GuestDevice device, DiskOwnership.Change change) throws IOException {
    patience.insist(LinkException.class, () -> device.isShut() || ownership.tryLocked(change));
  }
}
