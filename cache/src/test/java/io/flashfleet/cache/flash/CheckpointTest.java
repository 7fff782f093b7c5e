package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.CLUSTER_BLOCKS;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.file.FileDevice;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A checkpoint too long to be read at once, which the simulations' small flash never has. */
class CheckpointTest {
  private static final Layout LAYOUT = new Layout(8L << 30);
  private static final int CLUSTERS = 110_000;
  private static final int LAYER = 1;

  private final Index written = emptyIndex();
  private FileDevice file;
  private Flash flash;
  private Checkpoint checkpoint;

  @BeforeEach
  void write(@TempDir Path directory) throws IOException {
    Random random = new Random(1);
    int[] slots = new int[CLUSTER_BLOCKS];
    for (int cluster = 0, slot = 0; cluster < CLUSTERS; cluster++) {
      int present = random.nextInt(1, 1 << CLUSTER_BLOCKS);
      for (int i = 0; i < Integer.bitCount(present); i++) {
        slots[i] = slot++;
        written.slots.describe(slots[i], random.nextInt(), random.nextInt(1, 256));
      }
      written.clusters.putCluster(key(cluster), present, present & random.nextInt(), slots);
    }
    file = FileDevice.create(directory.resolve("flash"), LAYOUT.firstSlotOffset(), false);
    flash = new Flash(file, file);
    long bytes = new CheckpointWriter(flash, written).write(0, 7, List.of());
    checkpoint = new Checkpoint(0, bytes, 7, 0, 0, 0, 0);
    assertThat(bytes).isGreaterThan(2L * CheckpointReader.WINDOW_BYTES);
  }

  @AfterEach
  void close() throws IOException {
    file.close();
  }

  @Test
  void everyBlockComesBack() throws IOException {
    assertThat(contents(load())).isEqualTo(contents(written));
  }

  @Test
  void rotFarIntoItIsNoticed() throws IOException {
    long offset = LAYOUT.checkpointOffset(0) + CheckpointReader.WINDOW_BYTES + 8192;
    file.write(offset, Buffers.aligned(4096));

    assertThatThrownBy(this::load).hasMessageContaining("checkpoint is unreadable");
  }

  private Index load() throws IOException {
    Index index = emptyIndex();
    assertThat(new CheckpointReader(flash, index).read(checkpoint, _ -> {})).isTrue();
    return index;
  }

  private static long[] contents(Index index) {
    LongStream.Builder all = LongStream.builder();
    for (int cluster = 0; cluster < CLUSTERS; cluster++) {
      int entry = index.clusters.find(key(cluster));
      all.add(index.clusters.present(entry)).add(index.clusters.dirty(entry));
      for (int i = 0; i < CLUSTER_BLOCKS; i++) {
        int slot = index.clusters.slot(entry, key(cluster) + i);
        if (slot != ClusterMap.NONE) {
          all.add(Records.slotAndCrc(slot, index.slots.crc(slot))).add(index.slots.sectors(slot));
        }
      }
    }
    return all.build().toArray();
  }

  private static long key(int cluster) {
    return BlockKey.of(LAYER, 4099L * cluster * CLUSTER_BLOCKS);
  }

  private static Index emptyIndex() {
    Index index = new Index(LAYOUT, 0);
    index.layers.put(LAYER, new Layer(new Layer.Label(LAYER, Layer.Kind.TOP, "vm", "")));
    return index;
  }
}
