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
    try (BootCacheStore store = new BootCacheStore(settings, new Counters());
        UnsealedCache draft = store.draft(BASE)) {
      draft.add(filled(9));
      draft.add(filled(2));
      draft.seal();
    }
    Path file = directory.resolve(BASE.getId() + ".boot");
    byte[] sample = Samples.readSame("1/boot-cache.zst", Files.readAllBytes(file));
    Files.delete(file);
    Files.write(file, sample);

    try (BootCacheStore store = new BootCacheStore(settings, new Counters())) {
      store.open();
      SealedCache cache = store.get(BASE);
      assertThat(cache.base).isEqualTo(BASE);
      assertThat(cache.blocks()).containsExactly(2, 9);
      for (BlockRange range : BlockRange.over(cache.blocks())) {
        cache.read(range);
        assertThat(range.data).containsOnly((int) range.first);
      }
    }
  }

  private static BlockRange filled(int block) {
    BlockRange range = new BlockRange(block, 1);
    Arrays.fill(range.data, (byte) block);
    return range;
  }
}
