package io.flashfleet.storage;

import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** A failure whose kind matters to the caller. Its message is fit to show to an operator. */
public class StorageException extends IOException {
  private static final long serialVersionUID = 1;

  /** What went wrong, in terms that map to NBD errors and gRPC statuses. */
  public enum Kind {
    IO,
    NO_SPACE,
    INVALID,
    NOT_PERMITTED,
    NOT_FOUND,
    IN_USE,
    UNSUPPORTED,
    SHUT_DOWN
  }

  private final Kind kind;

  public StorageException(Kind kind, String message) {
    this(kind, message, null);
  }

  public StorageException(Kind kind, String message, @Nullable Throwable cause) {
    super(message, cause);
    this.kind = kind;
  }

  public Kind kind() {
    return kind;
  }

  /** Returns the kind of any I/O failure. */
  public static Kind kindOf(IOException failure) {
    return failure instanceof StorageException known ? known.kind : Kind.IO;
  }
}
