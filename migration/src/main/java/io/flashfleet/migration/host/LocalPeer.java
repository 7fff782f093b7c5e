package io.flashfleet.migration.host;

import io.flashfleet.migration.MoveOptions;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.ownership.AgentAddress;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.RateLimit;
import io.flashfleet.migration.transfer.Traffic;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.Expectation;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import io.flashfleet.v1.FreeRequest;
import io.flashfleet.v1.GrantRequest;
import io.flashfleet.v1.Handover;
import io.flashfleet.v1.HotBlocks;
import io.flashfleet.v1.InviteRequest;
import io.flashfleet.v1.ListHotRequest;
import io.flashfleet.v1.MoveRef;
import io.flashfleet.v1.MoveStanding;
import io.flashfleet.v1.OfferReply;
import io.flashfleet.v1.OfferRequest;
import io.flashfleet.v1.PaceRequest;
import java.io.IOException;
import java.util.List;

/** This host's answers to other agents. */
record LocalPeer(Disks disks, Fleet fleet) implements Peer {
  /** The blocks of the largest disk. In the index, a higher number could name another disk's. */
  private static final long END_BLOCK = 1L << 38;

  // "No such move" is final, so it must come from the right agent, whoever now has its address.
  private HostedDisk disk(MoveRef ref) throws IOException {
    if (!ref.getAgent().equals(fleet.name())) {
      throw new StorageException(
          Kind.SHUT_DOWN, "this is agent " + fleet.name() + ", not " + ref.getAgent());
    }
    return disks.named(ref.getDisk());
  }

  @Override
  public OfferReply offer(OfferRequest request) throws IOException {
    HostedDisk disk = disks.named(request.getDisk());
    if (disk.ownership.state() instanceof Awaiting) {
      // A former owner may have sent the caller here, so fetch any grant that it has made.
      disk.ownership.locked(disk.destination::resolve);
    }
    return disk.source.offer(request);
  }

  @Override
  public MoveStanding inquire(MoveRef move) throws IOException {
    return disk(move).source.inquire(move);
  }

  @Override
  public MoveStanding withdraw(MoveRef move) throws IOException {
    return disk(move).source.withdraw(move);
  }

  @Override
  public ForwardReply forward(ForwardRequest request) throws IOException {
    return disk(request.getMove()).source.forward(request);
  }

  @Override
  public Handover grant(GrantRequest request) throws IOException {
    return disk(request.getMove()).source.grant(request);
  }

  @Override
  public HotBlocks listHot(ListHotRequest request) throws IOException {
    return disk(request.getMove()).outgoingCaches.of(request.getMove()).listHot(request.getLimit());
  }

  @Override
  public Chunks fetch(FetchRequest request) throws IOException {
    if (request.getBlocksCount() > Traffic.MAX_BATCH_BLOCKS) {
      throw new StorageException(
          Kind.INVALID, "a fetch may ask for " + Traffic.MAX_BATCH_BLOCKS + " blocks at most");
    }
    checkBlocks(request.getBlocksList());
    return disk(request.getMove()).outgoingCaches.of(request.getMove()).fetch(request);
  }

  @Override
  public void free(FreeRequest request) throws IOException {
    checkBlocks(request.getBlocksList());
    disk(request.getMove()).outgoingCaches.of(request.getMove()).free(request.getBlocksList());
  }

  private static void checkBlocks(List<Long> blocks) throws StorageException {
    for (long block : blocks) {
      if (block < 0 || block >= END_BLOCK) {
        throw new StorageException(Kind.INVALID, "no disk has a block " + block);
      }
    }
  }

  @Override
  public void settle(MoveRef move) throws IOException {
    disk(move).outgoingCaches.settle(move);
  }

  @Override
  public void invite(InviteRequest request) throws IOException {
    MoveOptions options =
        new MoveOptions(
            request.hasStrategy() ? Strategy.of(request.getStrategy()) : null,
            request.hasRateBytesPerSecond() ? Long.valueOf(request.getRateBytesPerSecond()) : null);
    disks.change(
        request.getDisk(),
        disk ->
            disk.ownership.locked(
                () -> disk.destination.takeIdle(AgentAddress.of(request.getSource()), options)));
  }

  @Override
  public Expectation check(MoveRef move) throws IOException {
    boolean expected =
        disk(move).ownership.state() instanceof Awaiting awaiting && awaiting.move().is(move);
    return Expectation.newBuilder()
        .setExpected(expected)
        .setInUse(expected && disk(move).served.export.isInUse())
        .build();
  }

  @Override
  public void take(MoveRef move) throws IOException {
    HostedDisk disk = disk(move);
    disk.ownership.locked(
        () -> {
          StoredDisk stored = disk.ownership.stored();
          if (stored.state() instanceof Awaiting awaiting && awaiting.move().is(move)) {
            disk.destination.answerRelease(awaiting);
          } else if (stored.epoch() <= move.getEpoch() || stored.state() instanceof Awaiting) {
            throw new StorageException(
                Kind.NOT_FOUND, "disk " + move.getDisk() + " is not expected");
          }
        });
    disk.wake();
  }

  @Override
  public void pace(PaceRequest request) throws IOException {
    disk(request.getMove())
        .moves
        .pace(request.getMove().getMoveId(), RateLimit.checked(request.getRateBytesPerSecond()));
  }
}
