package io.flashfleet.coordinator;

import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.Iterator;
import java.util.List;

/** Turns an answer, or the failure to find one, into a gRPC reply. */
final class RpcReplies {
  private RpcReplies() {}

  @FunctionalInterface
  interface Answer<T> {
    T find() throws IOException;
  }

  static <T> void give(StreamObserver<T> observer, Answer<T> answer) {
    giveAll(observer, () -> List.of(answer.find()).iterator());
  }

  static <T> void giveAll(StreamObserver<T> observer, Answer<Iterator<T>> answers) {
    try {
      answers.find().forEachRemaining(observer::onNext);
      observer.onCompleted();
    } catch (IOException e) {
      observer.onError(Status.UNAVAILABLE.withDescription(e.getMessage()).asException());
    } catch (IllegalArgumentException e) {
      observer.onError(Status.INVALID_ARGUMENT.withDescription(e.getMessage()).asException());
    } catch (StatusRuntimeException e) {
      observer.onError(e);
    }
  }

  /** Rewords the failure of a forwarded call, to name the peer that could not be reached. */
  static StatusRuntimeException naming(String peer, StatusRuntimeException failure) {
    Status status = failure.getStatus();
    if (status.getCause() == null && status.getCode() != Status.Code.DEADLINE_EXCEEDED) {
      return failure;
    }
    String reason =
        status.getCause() == null ? "it does not answer" : status.getCause().getMessage();
    return status
        .withDescription(
            "the coordinator cannot reach %s (%s); check that it runs".formatted(peer, reason))
        .asRuntimeException();
  }
}
