package io.flashfleet.cli.frame;

import io.flashfleet.migration.transport.Words;
import io.grpc.Status;
import io.grpc.StatusException;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.NoSuchFileException;
import java.nio.file.NotDirectoryException;
import java.util.Objects;

/** Puts a failure into words for an operator. */
public final class Failures {
  private Failures() {}

  public static String describe(Throwable failure) {
    return switch (failure) {
      case UncheckedIOException wrapper -> describe(Objects.requireNonNull(wrapper.getCause()));
      case NoSuchFileException e -> e.getFile() + " does not exist. Check the path.";
      case AccessDeniedException e ->
          "no permission to use " + e.getFile() + ". Run as a user who may, or use another path.";
      case FileAlreadyExistsException e -> e.getFile() + " already exists. Use another path.";
      case NotDirectoryException e -> e.getFile() + " is not a directory. Check the path.";
      case StatusRuntimeException e -> describe(e.getStatus());
      case StatusException e -> describe(e.getStatus());
      case IOException _, IllegalArgumentException _, IllegalStateException _ ->
          Objects.requireNonNullElse(failure.getMessage(), failure.toString());
      default ->
          "internal error: " + failure + ". Run with FLASHFLEET_DEBUG=1 and report what it prints.";
    };
  }

  private static String describe(Status status) {
    String text = Objects.requireNonNullElse(status.getDescription(), Words.of(status.getCode()));
    Throwable cause = status.getCause();
    return cause == null ? text : text + ": " + cause.getMessage();
  }
}
