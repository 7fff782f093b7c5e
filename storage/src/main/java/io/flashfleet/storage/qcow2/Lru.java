package io.flashfleet.storage.qcow2;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.LinkedHashMap;
import org.jspecify.annotations.Nullable;

/** A thread-safe map that keeps only its most recently used values. */
final class Lru<V> {
  @GuardedBy("this")
  private final LinkedHashMap<Long, V> values = new LinkedHashMap<>(16, 0.75f, true);

  private final long capacity;

  Lru(long capacity) {
    this.capacity = capacity;
  }

  long capacity() {
    return capacity;
  }

  synchronized @Nullable V get(long key) {
    return values.get(key);
  }

  synchronized void put(long key, V value) {
    values.put(key, value);
    if (values.size() > capacity) {
      values.pollFirstEntry();
    }
  }
}
