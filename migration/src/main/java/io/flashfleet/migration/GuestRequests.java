package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.Tenure.Awaiting;
import io.flashfleet.migration.Tenure.Owner;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.transfer.Checksums;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;

/** Deals with the requests and clients that find a disk closed, stale, or still on another host. */
final class GuestRequests implements Gate.Keeper {
  private final HostedDisk disk;
  private final HostParts host;

  GuestRequests(HostedDisk disk, HostParts host) {
    this.disk = disk;
    this.host = host;
  }

  @Override
  public boolean readElsewhere(Gate gate, long offset, MemorySegment target) throws IOException {
    if (gate != disk.local.gate() || !(disk.local.tenure() instanceof Awaiting awaiting)) {
      await(gate);
      return false;
    }
    Move move = awaiting.move();
    for (long done = 0; done < target.byteSize(); done += Source.MAX_FORWARD_BYTES) {
      long length = Math.min(Source.MAX_FORWARD_BYTES, target.byteSize() - done);
      if (!forward(gate, move, offset + done, target.asSlice(done, length))) {
        // The offer was granted or has gone, so this cannot cause a handover.
        await(gate);
        return false;
      }
    }
    return true;
  }

  private boolean forward(Gate gate, Move move, long offset, MemorySegment target)
      throws IOException {
    ForwardRequest request =
        ForwardRequest.newBuilder()
            .setMove(move.ref())
            .setOffset(offset)
            .setLength((int) target.byteSize())
            .build();
    boolean[] served = {false};
    host.patience()
        .insist(
            LinkException.class,
            () -> {
              if (gate.isShut() || gate.disk() != null) {
                return true;
              }
              ForwardReply reply = host.peer(move.peer()).forward(request);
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
  public void await(Gate gate) throws IOException {
    List<ImageChangedException> stopped = new ArrayList<>();
    host.patience()
        .insist(
            IOException.class,
            () -> {
              try {
                return gate.isShut()
                    || gate.disk() != null
                    || disk.local.tryLocked(() -> open(gate));
              } catch (ImageChangedException e) {
                return stopped.add(e);
              }
            });
    disk.upkeep.wake();
    if (!stopped.isEmpty()) {
      throw stopped.getFirst();
    }
  }

  private void open(Gate gate) throws IOException {
    if (gate.isShut()) {
      return;
    }
    if (disk.local.tenure() instanceof Awaiting awaiting) {
      disk.destination.take(awaiting, false);
    } else {
      boolean wasHandedBack = disk.local.image.isHandedBack();
      disk.local.serve();
      if (wasHandedBack && disk.local.image.hasClients()) {
        disk.handBack.resume(DiskUse::handingBack);
      }
    }
  }

  @Override
  public boolean closeIfStale(Gate gate, CachedDisk failed) throws IOException {
    if (!disk.local.image.isStaleAfterFailure()) {
      return !failed.equals(gate.disk()) && !gate.isShut();
    }
    whileLive(
        gate,
        () -> {
          if (disk.local.image.isStale()) {
            disk.local.suspend();
          }
        });
    return true;
  }

  /**
   * Checks the image before the first client reads from the cache, and opens it if it is closed.
   */
  @Override
  public void prepareForClient(Gate gate) throws IOException {
    if (!(disk.local.tenure() instanceof Owner)
        || (disk.local.image.hasClients() && gate.disk() != null)) {
      return;
    }
    disk.local.image.check();
    if (gate.disk() == null || disk.local.image.isStale()) {
      whileLive(
          gate,
          () -> {
            if (disk.local.tenure() instanceof Owner) {
              disk.local.serve();
            }
          });
    }
  }

  @Override
  public void clientsChanged(Gate gate) {
    if (!gate.isShut()) {
      new Retry(host.clock(), disk.local.name())
          .attempt(
              () -> {
                if (!disk.local.image.hasClients()) {
                  disk.local.image.recordVersion();
                }
                disk.local.image.changeUse(use -> use.withClient(disk.local.image.hasClients()));
                if (disk.local.image.hasClients() && disk.local.image.use().isHandedBack()) {
                  whileLive(gate, () -> open(gate));
                }
              });
      disk.upkeep.wake();
    }
  }

  @Override
  public void wake() {
    disk.upkeep.wake();
  }

  /** Takes the control lock, whose holder may be shutting the gate and waiting for this thread. */
  private void whileLive(Gate gate, LocalDisk.Change change) throws IOException {
    host.patience()
        .insist(LinkException.class, () -> gate.isShut() || disk.local.tryLocked(change));
  }
}
