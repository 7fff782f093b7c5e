package io.flashfleet.storage.nbd;

import io.flashfleet.storage.Extent;
import java.net.ProtocolException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.concurrent.CompletableFuture;

/** One attempt at a {@link Command}. The session's reader fills it in, and then settles it. */
final class Call {
  enum Outcome {
    DONE,
    REFUSED,
    /** The connection ended first, so the command may or may not have happened. */
    LOST
  }

  final Command command;
  final long startedNs = System.nanoTime();
  final List<Extent> extents = new ArrayList<>();
  int error;
  String message = "";

  private final CompletableFuture<Outcome> outcome = new CompletableFuture<>();
  private final BitSet fragments = new BitSet(0);
  private int coveredBytes;

  Call(Command command) {
    this.command = command;
  }

  /** Notes that the server is supplying part of a read, and returns where in the target it goes. */
  int cover(long offset, long length) throws ProtocolException {
    if (command.type() != Protocol.CMD_READ
        || length <= 0
        || length > command.length() - coveredBytes
        || offset < command.offset()
        || offset - command.offset() > command.length() - length) {
      throw new ProtocolException("the server sent data that was not asked for");
    }
    int start = (int) (offset - command.offset());
    int end = start + (int) length;
    if (length < command.length()) {
      if (!fragments.get(start, end).isEmpty()) {
        throw new ProtocolException("the server sent overlapping data");
      }
      fragments.set(start, end);
    }
    coveredBytes += (int) length;
    return start;
  }

  /** Whether the reply held all that a successful one must. */
  boolean isComplete() {
    return switch (command.type()) {
      case Protocol.CMD_READ -> coveredBytes == command.length();
      case Protocol.CMD_BLOCK_STATUS -> !extents.isEmpty();
      default -> true;
    };
  }

  void settle(Outcome how) {
    outcome.complete(how);
  }

  /** Ignores interrupts, since the reader may still be filling the caller's buffer. */
  Outcome await() {
    return outcome.join();
  }
}
