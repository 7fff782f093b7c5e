package io.flashfleet.migration.transfer;

import com.google.common.collect.ImmutableList;
import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.Expectation;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import io.flashfleet.v1.FreeRequest;
import io.flashfleet.v1.GrantPart;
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
import io.flashfleet.v1.PeerGrpc;
import io.flashfleet.v1.PeerGrpc.PeerBlockingStub;
import io.grpc.Channel;
import io.grpc.Context;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.time.Duration;
import java.util.Iterator;
import java.util.List;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Another agent, over gRPC. */
public final class RemotePeer implements Peer {
  private static final Duration BRIEF = Duration.ofSeconds(10);
  private static final Duration TRANSFER = Duration.ofSeconds(30);
  // These calls may drain a disk first. Keep-alive pings notice a dead peer long before this.
  private static final Duration DRAINING = Duration.ofHours(24);

  private final String name;
  private final String address;
  private final Supplier<Channel> channel;

  /** The channel is asked for at each call, and may throw if the address is unusable. */
  public RemotePeer(String name, String address, Supplier<Channel> channel) {
    this.name = name;
    this.address = address;
    this.channel = channel;
  }

  @Override
  public OfferReply offer(OfferRequest request) throws IOException {
    return call(TRANSFER, stub -> stub.offer(request));
  }

  @Override
  public MoveStanding inquire(MoveRef move) throws IOException {
    return call(BRIEF, stub -> stub.inquire(move));
  }

  @Override
  public MoveStanding withdraw(MoveRef move) throws IOException {
    return call(BRIEF, stub -> stub.withdraw(move));
  }

  @Override
  public ForwardReply forward(ForwardRequest request) throws IOException {
    return call(TRANSFER, stub -> stub.forward(request));
  }

  @Override
  public Handover grant(GrantRequest request) throws IOException {
    List<GrantPart> parts = call(DRAINING, stub -> ImmutableList.copyOf(stub.grant(request)));
    ByteString whole = ByteString.EMPTY;
    for (GrantPart part : parts) {
      byte[] data = Checksums.verified(part.getData(), part.getCrc32C());
      whole = whole.concat(UnsafeByteOperations.unsafeWrap(data));
    }
    return Handover.parseFrom(whole);
  }

  @Override
  public HotBlocks listHot(ListHotRequest request) throws IOException {
    return call(TRANSFER, stub -> stub.listHot(request));
  }

  @Override
  public Chunks fetch(FetchRequest request) throws IOException {
    Context.CancellableContext context = Context.ROOT.withCancellation();
    // The iterator asks for one chunk at a time, which is what holds the sender back.
    Iterator<BlockChunk> chunks = call(context, TRANSFER, stub -> stub.fetch(request));
    return new Chunks() {
      @Override
      public @Nullable BlockChunk next() throws IOException {
        try {
          return chunks.hasNext() ? chunks.next() : null;
        } catch (StatusRuntimeException e) {
          throw Statuses.decode(e, name, address);
        }
      }

      @Override
      public void close() {
        context.close();
      }
    };
  }

  @Override
  public void free(FreeRequest request) throws IOException {
    call(BRIEF, stub -> stub.free(request));
  }

  @Override
  public void settle(MoveRef move) throws IOException {
    call(BRIEF, stub -> stub.settle(move));
  }

  @Override
  public void invite(InviteRequest request) throws IOException {
    call(DRAINING, stub -> stub.invite(request));
  }

  @Override
  public Expectation check(MoveRef move) throws IOException {
    return call(BRIEF, stub -> stub.check(move));
  }

  @Override
  public void take(MoveRef move) throws IOException {
    call(BRIEF, stub -> stub.take(move));
  }

  @Override
  public void pace(PaceRequest request) throws IOException {
    call(BRIEF, stub -> stub.pace(request));
  }

  // Calls run in gRPC's root context, so that a client that hangs up does not cancel a handover.
  private <T> T call(Duration deadline, Function<PeerBlockingStub, T> call) throws IOException {
    return call(Context.ROOT, deadline, call);
  }

  private <T> T call(Context context, Duration deadline, Function<PeerBlockingStub, T> call)
      throws IOException {
    Context previous = context.attach();
    try {
      return call.apply(PeerGrpc.newBlockingStub(channel.get()).withDeadlineAfter(deadline));
    } catch (StatusRuntimeException e) {
      throw Statuses.decode(e, name, address);
    } catch (IllegalArgumentException e) {
      throw Statuses.unusableAddress(name, e);
    } finally {
      context.detach(previous);
    }
  }
}
