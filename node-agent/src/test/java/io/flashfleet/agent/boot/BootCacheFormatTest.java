package io.flashfleet.agent.boot;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Samples;
import io.flashfleet.v1.BootBase;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class BootCacheFormatTest {
  private static final BootBase BASE =
      BootBase.newBuilder()
          .setId("0123456789abcdef0123456789abcdef")
          .setLocation("nbd+unix:///base?socket=/srv/base.sock")
          .setFormat("raw")
          .setSizeBytes(1 << 30)
          .build();

  @Test
  void version1IsReadWhole(@TempDir Path directory) throws IOException {
    Duration second = Duration.ofSeconds(1);
    var settings = new BootSettings(directory, 1 << 20, 1 << 20, 0, second, second, Map.of());
    try (Shelf shelf = new Shelf(settings, new Counters());
        Draft draft = shelf.draft(BASE)) {
      draft.add(filled(9));
      draft.add(filled(2));
      draft.seal();
    }
    Path file = directory.resolve(BASE.getId() + ".boot");
    byte[] sample = Samples.readSame("1/boot-cache.zst", Files.readAllBytes(file));
    Files.delete(file);
    Files.write(file, sample);

    try (Shelf shelf = new Shelf(settings, new Counters())) {
      shelf.open();
      SealedCache cache = shelf.get(BASE);
      assertThat(cache.base).isEqualTo(BASE);
      assertThat(cache.blocks()).containsExactly(2, 9);
      for (Span span : Span.over(cache.blocks())) {
        cache.read(span);
        assertThat(span.data).containsOnly((int) span.first);
      }
    }
  }

  private static Span filled(int block) {
    Span span = new Span(block, 1);
    Arrays.fill(span.data, (byte) block);
    return span;
  }
}
