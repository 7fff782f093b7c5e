package io.flashfleet.migration.transfer;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.Map;

/** Turns a failure into a gRPC status and back, so that its kind reaches the calling agent. */
public final class Statuses {
  private static final Map<Kind, Status.Code> CODES =
      Map.of(
          Kind.IO, Status.Code.ABORTED,
          Kind.NO_SPACE, Status.Code.RESOURCE_EXHAUSTED,
          Kind.INVALID, Status.Code.INVALID_ARGUMENT,
          Kind.NOT_PERMITTED, Status.Code.PERMISSION_DENIED,
          Kind.NOT_FOUND, Status.Code.NOT_FOUND,
          Kind.IN_USE, Status.Code.FAILED_PRECONDITION,
          Kind.UNSUPPORTED, Status.Code.UNIMPLEMENTED);

  /** Computes the reply to a call. */
  public interface Answer<T> {
    T get() throws IOException;
  }

  private Statuses() {}

  public static <T> void answer(StreamObserver<T> out, Answer<T> answer) {
    try {
      out.onNext(answer.get());
      out.onCompleted();
    } catch (IOException e) {
      out.onError(encode(e));
    }
  }

  public static LinkException unusableAddress(String agent, IllegalArgumentException cause) {
    return new LinkException(
        "agent " + agent + " has no usable address; start it with --listen HOST:PORT", cause);
  }

  public static StatusRuntimeException encode(IOException failure) {
    Status.Code code =
        CODES.getOrDefault(StorageException.kindOf(failure), Status.Code.UNAVAILABLE);
    return code.toStatus().withDescription(failure.getMessage()).asRuntimeException();
  }

  public static StorageException decode(
      StatusRuntimeException failure, String agent, String address) {
    Status status = failure.getStatus();
    for (Map.Entry<Kind, Status.Code> known : CODES.entrySet()) {
      if (known.getValue() == status.getCode()) {
        return new StorageException(
            known.getKey(), "agent " + agent + " says: " + status.getDescription(), failure);
      }
    }
    Throwable cause = status.getCause();
    String reason = cause == null ? status.getDescription() : cause.getMessage();
    return new LinkException(
        "cannot reach agent %s at %s (%s); check that it is running"
            .formatted(agent, address, reason),
        failure);
  }
}
