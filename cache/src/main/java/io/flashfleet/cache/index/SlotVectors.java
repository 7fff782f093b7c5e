package io.flashfleet.cache.index;

/** A pool of equally long vectors of slot numbers. Free vectors are chained by their first word. */
final class SlotVectors {
  private static final int NONE = -1;

  private final OffHeapArray words = new OffHeapArray();
  private final long vectorBytes;
  private int limit;
  private int firstFree = NONE;

  SlotVectors(int length) {
    vectorBytes = (long) length * Integer.BYTES;
  }

  int allocate() {
    if (firstFree == NONE) {
      return limit++;
    }
    int vector = firstFree;
    firstFree = get(vector, 0);
    return vector;
  }

  void free(int vector) {
    set(vector, 0, firstFree);
    firstFree = vector;
  }

  int get(int vector, int index) {
    return words.getInt(vector * vectorBytes + index * Integer.BYTES);
  }

  void set(int vector, int index, int slot) {
    words.setInt(vector * vectorBytes + index * Integer.BYTES, slot);
  }

  /** Adds a slot to a vector that holds {@code count} and has room for another. */
  void insert(int vector, int count, int index, int slot) {
    for (int i = count; i > index; i--) {
      set(vector, i, get(vector, i - 1));
    }
    set(vector, index, slot);
  }

  void getAll(int vector, int[] slots, int count) {
    words.getInts(vector * vectorBytes, slots, count);
  }

  void setAll(int vector, int[] slots, int count) {
    words.setInts(vector * vectorBytes, slots, count);
  }

  long memoryBytes() {
    return words.memoryBytes();
  }
}
