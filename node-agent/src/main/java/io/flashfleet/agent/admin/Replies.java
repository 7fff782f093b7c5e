package io.flashfleet.agent.admin;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.DrainProgress;
import io.grpc.Status;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Objects;
import java.util.function.LongConsumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Answers calls, turning each failure into a status that an operator can read. */
public final class Replies {
  private static final Logger LOG = LoggerFactory.getLogger(Replies.class);

  public interface Answer<T> {
    T get() throws IOException;
  }

  interface Action {
    void run() throws IOException;
  }

  interface Drain {
    void run(LongConsumer remainingBytes) throws IOException;
  }

  private Replies() {}

  public static <T> void answer(StreamObserver<T> caller, Answer<T> answer) {
    try {
      caller.onNext(answer.get());
      caller.onCompleted();
    } catch (IOException | RuntimeException e) {
      caller.onError(status(e).asException());
    }
  }

  static <T> void after(StreamObserver<T> caller, Action action, Answer<T> answer) {
    answer(
        caller,
        () -> {
          action.run();
          return answer.get();
        });
  }

  /** Streams a drain's progress. The drain goes on if the caller leaves. */
  static void progress(StreamObserver<DrainProgress> caller, Drain drain) {
    var call = (ServerCallStreamObserver<DrainProgress>) caller;
    after(call, () -> drain.run(new Progress(call)), DrainProgress::getDefaultInstance);
  }

  private static final class Progress implements LongConsumer {
    private static final long INTERVAL_NS = 100_000_000;

    private final ServerCallStreamObserver<DrainProgress> call;

    @GuardedBy("this")
    private long nextNs = System.nanoTime();

    Progress(ServerCallStreamObserver<DrainProgress> call) {
      this.call = call;
      // Without a handler, sending to a caller that has left would throw into the drain.
      call.setOnCancelHandler(() -> {});
    }

    @Override
    public synchronized void accept(long remainingBytes) {
      long nowNs = System.nanoTime();
      if (nowNs - nextNs >= 0 && call.isReady()) {
        nextNs = nowNs + INTERVAL_NS;
        call.onNext(DrainProgress.newBuilder().setRemainingBytes(remainingBytes).build());
      }
    }
  }

  private static Status status(Exception failure) {
    return switch (failure) {
      case UncheckedIOException wrapper -> status(Objects.requireNonNull(wrapper.getCause()));
      case IOException e -> status(StorageException.kindOf(e)).withDescription(e.getMessage());
      case IllegalArgumentException e -> Status.INVALID_ARGUMENT.withDescription(e.getMessage());
      default -> {
        LOG.error("An admin call failed", failure);
        yield Status.INTERNAL.withDescription(
            "internal error in the agent: " + failure + ". Report it, with the agent's log.");
      }
    };
  }

  private static Status status(StorageException.Kind kind) {
    return switch (kind) {
      case IO -> Status.ABORTED;
      case NO_SPACE -> Status.RESOURCE_EXHAUSTED;
      case INVALID -> Status.INVALID_ARGUMENT;
      case NOT_PERMITTED -> Status.PERMISSION_DENIED;
      case NOT_FOUND -> Status.NOT_FOUND;
      case IN_USE, UNSUPPORTED -> Status.FAILED_PRECONDITION;
      case SHUT_DOWN -> Status.UNAVAILABLE;
    };
  }
}
