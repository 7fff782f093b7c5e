package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;

/** The changes that a server has acknowledged but could still lose, oldest first. */
final class UnflushedWrites {
  static final long LIMIT_BYTES = 16 << 20;
  private static final int ENTRY_BYTES = 128;
  private static final int MAX_GROUP = 64;

  @GuardedBy("this")
  private final Queue<Command> changes = new ArrayDeque<>();

  @GuardedBy("this")
  private long added;

  @GuardedBy("this")
  private long bytes;

  synchronized void add(Command change) {
    changes.add(change.unconditional());
    added++;
    bytes += weight(change);
  }

  synchronized boolean isEmpty() {
    return changes.isEmpty();
  }

  synchronized boolean isFull() {
    return bytes >= LIMIT_BYTES;
  }

  /** Marks what a flush that starts now will cover. */
  synchronized long mark() {
    return added;
  }

  synchronized void forgetBefore(long mark) {
    while (added - changes.size() < mark) {
      bytes -= weight(changes.remove());
    }
  }

  /** Splits the changes, in order, into groups within which order does not matter. */
  synchronized List<List<Command>> groups() {
    List<List<Command>> groups = new ArrayList<>();
    for (Command change : changes) {
      if (groups.isEmpty()
          || groups.getLast().size() == MAX_GROUP
          || groups.getLast().stream().anyMatch(change::overlaps)) {
        groups.add(new ArrayList<>());
      }
      groups.getLast().add(change);
    }
    return groups;
  }

  private static long weight(Command change) {
    return ENTRY_BYTES + change.data().byteSize();
  }
}
