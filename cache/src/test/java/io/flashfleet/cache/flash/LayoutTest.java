package io.flashfleet.cache.flash;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.Samples;
import java.io.IOException;
import org.junit.jupiter.api.Test;

class LayoutTest {
  /** Flash stores only its size, so a changed constant would misplace every slot. */
  @Test
  void version1PutsEachPartWhereItAlwaysHas() throws IOException {
    StringBuilder table =
        new StringBuilder("size log log_pages checkpoint checkpoint slots count\n");
    for (long size = Layout.MIN_BYTES; size <= Layout.MAX_BYTES; size *= 4) {
      for (long bytes : new long[] {size, size - size / 3 / 4096 * 4096}) {
        if (bytes >= Layout.MIN_BYTES) {
          table.append(describe(new Layout(bytes)));
        }
      }
    }

    Samples.readSame("1/layout.txt", table.toString().getBytes(UTF_8));
  }

  private static String describe(Layout layout) {
    return "%s %s %s %s %s %s %s\n"
        .formatted(
            layout.sizeBytes(),
            layout.logOffset(0),
            layout.logPages(),
            layout.checkpointOffset(0),
            layout.checkpointOffset(1),
            layout.firstSlotOffset(),
            layout.slotCount());
  }
}
