package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.Statuses.answer;

import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.v1.BlockChunk;
import io.flashfleet.v1.Expectation;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import io.flashfleet.v1.FreeRequest;
import io.flashfleet.v1.GrantPart;
import io.flashfleet.v1.GrantRequest;
import io.flashfleet.v1.HotBlocks;
import io.flashfleet.v1.InviteRequest;
import io.flashfleet.v1.ListHotRequest;
import io.flashfleet.v1.MoveRef;
import io.flashfleet.v1.MoveStanding;
import io.flashfleet.v1.OfferReply;
import io.flashfleet.v1.OfferRequest;
import io.flashfleet.v1.PaceRequest;
import io.flashfleet.v1.PeerAck;
import io.flashfleet.v1.PeerGrpc;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.concurrent.atomic.AtomicBoolean;

/** Offers this agent to the others over gRPC. Its handlers block. */
public final class PeerService extends PeerGrpc.PeerImplBase {
  private static final int PART_BYTES = 1 << 20;

  private final Peer self;

  public PeerService(Peer self) {
    this.self = self;
  }

  @Override
  public void offer(OfferRequest request, StreamObserver<OfferReply> out) {
    answer(out, () -> self.offer(request));
  }

  @Override
  public void inquire(MoveRef request, StreamObserver<MoveStanding> out) {
    answer(out, () -> self.inquire(request));
  }

  @Override
  public void withdraw(MoveRef request, StreamObserver<MoveStanding> out) {
    answer(out, () -> self.withdraw(request));
  }

  @Override
  public void forward(ForwardRequest request, StreamObserver<ForwardReply> out) {
    answer(out, () -> self.forward(request));
  }

  @Override
  public void grant(GrantRequest request, StreamObserver<GrantPart> out) {
    ignoreHangUp(out);
    try {
      byte[] whole = self.grant(request).toByteArray();
      for (int start = 0; start < whole.length; start += PART_BYTES) {
        int length = Math.min(PART_BYTES, whole.length - start);
        out.onNext(
            GrantPart.newBuilder()
                .setData(UnsafeByteOperations.unsafeWrap(whole, start, length))
                .setCrc32C(Checksums.of(ByteBuffer.wrap(whole, start, length)))
                .build());
      }
      out.onCompleted();
    } catch (IOException e) {
      out.onError(Statuses.encode(e));
    }
  }

  @Override
  public void listHot(ListHotRequest request, StreamObserver<HotBlocks> out) {
    answer(out, () -> self.listHot(request));
  }

  @Override
  public void fetch(FetchRequest request, StreamObserver<BlockChunk> out) {
    ServerCallStreamObserver<BlockChunk> stream = ignoreHangUp(out);
    try {
      stream.setOnReadyHandler(sender(self.fetch(request), stream));
    } catch (IOException e) {
      out.onError(Statuses.encode(e));
    }
  }

  /** Reads flash only as fast as the receiver takes chunks. gRPC runs it one call at a time. */
  private static Runnable sender(Peer.Chunks chunks, ServerCallStreamObserver<BlockChunk> out) {
    AtomicBoolean ended = new AtomicBoolean();
    return () -> {
      try {
        while (!ended.get() && out.isReady()) {
          BlockChunk chunk = chunks.next();
          if (chunk == null) {
            ended.set(true);
            out.onCompleted();
          } else {
            out.onNext(chunk);
          }
        }
      } catch (IOException e) {
        ended.set(true);
        out.onError(Statuses.encode(e));
      }
    };
  }

  @Override
  public void free(FreeRequest request, StreamObserver<PeerAck> out) {
    acknowledge(out, () -> self.free(request));
  }

  @Override
  public void settle(MoveRef request, StreamObserver<PeerAck> out) {
    acknowledge(out, () -> self.settle(request));
  }

  @Override
  public void invite(InviteRequest request, StreamObserver<PeerAck> out) {
    acknowledge(out, () -> self.invite(request));
  }

  @Override
  public void check(MoveRef request, StreamObserver<Expectation> out) {
    answer(out, () -> self.check(request));
  }

  @Override
  public void take(MoveRef request, StreamObserver<PeerAck> out) {
    acknowledge(out, () -> self.take(request));
  }

  @Override
  public void pace(PaceRequest request, StreamObserver<PeerAck> out) {
    acknowledge(out, () -> self.pace(request));
  }

  // gRPC throws on a write to a cancelled stream, unless the stream has a cancel handler.
  private static <T> ServerCallStreamObserver<T> ignoreHangUp(StreamObserver<T> out) {
    ServerCallStreamObserver<T> stream = (ServerCallStreamObserver<T>) out;
    stream.setOnCancelHandler(() -> {});
    return stream;
  }

  private static void acknowledge(StreamObserver<PeerAck> out, IoTask call) {
    answer(
        out,
        () -> {
          call.run();
          return PeerAck.getDefaultInstance();
        });
  }
}
