package io.flashfleet.cache.flash;

import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;

/** Reads the map log that follows a checkpoint, and tells a torn end from damage in the middle. */
final class LogReader {
  private static final int WINDOW_PAGES = 256;

  private final Flash flash;
  private final Layout layout;
  private final Checkpoint checkpoint;
  private final MemorySegment window;
  private final ByteBuffer pages;
  private long windowStart;
  private long windowEnd;

  LogReader(Flash flash, Layout layout, Checkpoint checkpoint) {
    this.flash = flash;
    this.layout = layout;
    this.checkpoint = checkpoint;
    window = Buffers.aligned((long) Math.min(WINDOW_PAGES, layout.logPages()) * LogPage.BYTES);
    pages = window.asByteBuffer();
  }

  /**
   * Gives the consumer the records known to be durable. Returns the rest, whose data may be torn.
   */
  List<Records.Entry> read(Consumer<Records.Entry> durable) throws IOException {
    Deque<Records.Entry> tail = new ArrayDeque<>();
    long lsn = checkpoint.lsnBefore();
    long durableLsn = checkpoint.durableLsn();
    long number = checkpoint.firstPage();
    for (LogPage page = page(number); page != null && page.lsnBefore() == lsn; ) {
      tail.addAll(page.records());
      lsn += page.records().size();
      durableLsn = Math.max(durableLsn, page.durableLsn());
      while (!tail.isEmpty() && lsn - tail.size() < durableLsn) {
        durable.accept(tail.remove());
      }
      page = page(++number);
    }
    if (Math.max(durableLsn, durableLsnFrom(number)) > lsn) {
      throw Superblocks.damaged("page " + number + " of its map log is unreadable");
    }
    return List.copyOf(tail);
  }

  /** Reads the valid pages after an unreadable one, which show whether that one was synced. */
  private long durableLsnFrom(long gap) throws IOException {
    long durableLsn = 0;
    for (long number = gap, end = gap + WINDOW_PAGES; number < end; number++) {
      LogPage page = page(number);
      if (page != null) {
        durableLsn = Math.max(durableLsn, page.durableLsn());
        end = number + WINDOW_PAGES;
      }
    }
    return durableLsn;
  }

  private @Nullable LogPage page(long number) throws IOException {
    if (number >= checkpoint.firstPage() + layout.logPages()) {
      return null;
    }
    if (number >= windowEnd) {
      long count = Math.min(WINDOW_PAGES, layout.logPages() - number % layout.logPages());
      flash.readOrZeroes(layout.logOffset(number), window.asSlice(0, count * LogPage.BYTES));
      windowStart = number;
      windowEnd = number + count;
    }
    int at = (int) (number - windowStart) * LogPage.BYTES;
    return LogPage.parse(pages, at, checkpoint.generation(), number);
  }
}
