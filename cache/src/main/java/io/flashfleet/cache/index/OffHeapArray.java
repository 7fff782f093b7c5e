package io.flashfleet.cache.index;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * An unbounded array of bytes, all zero at first, outside the heap. A page takes memory only once
 * something other than zero is stored in it, and growing never copies. Values must be naturally
 * aligned.
 */
public final class OffHeapArray {
  private static final int PAGE_SHIFT = 16;
  private static final int PAGE_BYTES = 1 << PAGE_SHIFT;

  private @Nullable ByteBuffer[] pages = new ByteBuffer[1];
  private long memoryBytes;

  public long memoryBytes() {
    return memoryBytes;
  }

  /** Returns an unsigned byte. */
  public int getByte(long at) {
    ByteBuffer page = page(at);
    return page == null ? 0 : page.get(within(at)) & 0xff;
  }

  public void setByte(long at, int value) {
    if (value != 0 || page(at) != null) {
      writablePage(at).put(within(at), (byte) value);
    }
  }

  /** Returns an unsigned 16-bit value. */
  public int getShort(long at) {
    ByteBuffer page = page(at);
    return page == null ? 0 : page.getChar(within(at));
  }

  public void setShort(long at, int value) {
    writablePage(at).putChar(within(at), (char) value);
  }

  public int getInt(long at) {
    ByteBuffer page = page(at);
    return page == null ? 0 : page.getInt(within(at));
  }

  public void setInt(long at, int value) {
    writablePage(at).putInt(within(at), value);
  }

  /** Reads {@code count} values that were stored, and that lie within one aligned 64 bytes. */
  void getInts(long at, int[] values, int count) {
    ByteBuffer page = writablePage(at);
    for (int i = 0; i < count; i++) {
      values[i] = page.getInt(within(at) + i * Integer.BYTES);
    }
  }

  /** Stores {@code count} values that lie within one aligned 64 bytes. */
  void setInts(long at, int[] values, int count) {
    ByteBuffer page = writablePage(at);
    for (int i = 0; i < count; i++) {
      page.putInt(within(at) + i * Integer.BYTES, values[i]);
    }
  }

  public long getLong(long at) {
    ByteBuffer page = page(at);
    return page == null ? 0 : page.getLong(within(at));
  }

  public void setLong(long at, long value) {
    writablePage(at).putLong(within(at), value);
  }

  private static int within(long at) {
    return (int) at & PAGE_BYTES - 1;
  }

  private @Nullable ByteBuffer page(long at) {
    int number = (int) (at >>> PAGE_SHIFT);
    return number < pages.length ? pages[number] : null;
  }

  private ByteBuffer writablePage(long at) {
    ByteBuffer page = page(at);
    return page != null ? page : addPage((int) (at >>> PAGE_SHIFT));
  }

  private ByteBuffer addPage(int number) {
    if (number >= pages.length) {
      pages = Arrays.copyOf(pages, Math.max(number + 1, 2 * pages.length));
    }
    ByteBuffer page = ByteBuffer.allocateDirect(PAGE_BYTES).order(ByteOrder.nativeOrder());
    pages[number] = page;
    memoryBytes += PAGE_BYTES;
    return page;
  }
}
