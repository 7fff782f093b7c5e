package io.flashfleet.migration;

import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.storage.sim.Faults;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/** A state directory that outlives its process. A power cut tears whatever was not synced. */
public final class SimulatedFiles {
  private static final int TEAR_BYTES = 16;

  private final Map<String, byte[]> seen = new TreeMap<>();
  private final Map<String, byte[]> durable = new TreeMap<>();
  private boolean skipsSyncs;

  /** Plants a fault: from now on {@link StateFiles#sync} does nothing. */
  void skipSyncs() {
    skipsSyncs = true;
  }

  public Map<String, byte[]> content() {
    return seen;
  }

  public void cutPower(Random random) {
    seen.replaceAll(
        (name, written) -> {
          byte[] synced = durable.get(name);
          int length = random.nextInt(synced.length, written.length + 1);
          byte[] left = Arrays.copyOf(synced, length);
          for (int at = synced.length; at < length; at += TEAR_BYTES) {
            if (random.nextInt(4) > 0) {
              System.arraycopy(written, at, left, at, Math.min(TEAR_BYTES, length - at));
            }
          }
          return left;
        });
    durable.putAll(seen);
  }

  /** Opens the directory. {@code step} runs before and after each change, and may kill. */
  public StateFiles open(Faults process, Runnable step) {
    return new StateFiles() {
      @Override
      public List<String> list() throws IOException {
        call();
        return List.copyOf(seen.keySet());
      }

      @Override
      public byte @Nullable [] read(String name) throws IOException {
        call();
        return seen.get(name);
      }

      @Override
      public void replace(String name, byte[] content) throws IOException {
        change(
            () -> {
              seen.put(name, content.clone());
              durable.put(name, seen.get(name));
            });
      }

      @Override
      public void write(String name, long position, byte[] content) throws IOException {
        change(
            () -> {
              byte[] before = seen.get(name);
              int end = (int) position + content.length;
              byte[] after = Arrays.copyOf(before, Math.max(before.length, end));
              System.arraycopy(content, 0, after, (int) position, content.length);
              seen.put(name, after);
            });
      }

      @Override
      public void sync(String name) throws IOException {
        change(() -> durable.computeIfPresent(name, (_, old) -> skipsSyncs ? old : seen.get(name)));
      }

      @Override
      public void delete(String name) throws IOException {
        change(
            () -> {
              seen.remove(name);
              durable.remove(name);
            });
      }

      private void change(Runnable effect) throws IOException {
        call();
        effect.run();
        step.run();
        call();
      }

      private void call() throws IOException {
        if (process.interrupts()) {
          throw new IOException("simulated failure of the state directory");
        }
      }

      @Override
      public void close() {}
    };
  }
}
