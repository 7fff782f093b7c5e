package io.flashfleet.migration.transfer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.protobuf.ByteString;
import io.flashfleet.v1.SectorRuns;
import java.io.IOException;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class SectorMapTest {
  private static SectorMap randomMap(Random random, int blocks, BitSet model) {
    List<Long> order = new ArrayList<>(LongStream.range(0, blocks).boxed().toList());
    Collections.shuffle(order, random);
    SectorMap.Builder builder = new SectorMap.Builder();
    for (long block : order.subList(0, blocks * 2 / 3)) {
      int mask = random.nextBoolean() ? 0xff : random.nextInt(256);
      builder.add(block, mask);
      BitSet.valueOf(new long[] {mask}).stream().forEach(bit -> model.set((int) block * 8 + bit));
    }
    return builder.build();
  }

  @ParameterizedTest
  @ValueSource(ints = {3, 100, 10_000})
  void agreesWithABitSet(int blocks) throws IOException {
    Random random = new Random(blocks);
    BitSet model = new BitSet();
    BitSet other = new BitSet();
    SectorMap map = randomMap(random, blocks, model).minus(randomMap(random, blocks / 2, other));
    model.andNot(other);
    for (int i = 0; i < 300; i++) {
      int first = random.nextInt(blocks * 8);
      int count = random.nextInt(1, 40);
      int change = model.get(first) ? model.nextClearBit(first) : model.nextSetBit(first);
      long run = 512L * (change < 0 ? count : Math.min(count, change - first));
      assertThat(map.runAt(first * 512L, count * 512L)).isEqualTo(model.get(first) ? run : -run);
      assertThat(map.slice(first * 512L, count * 512L).bytes())
          .isEqualTo(512L * model.get(first, first + count).cardinality());
      map.remove(first * 512L, count / 4 * 512L);
      model.clear(first, first + count / 4);
      if (i % 50 == 0) {
        map = SectorMap.decode(map.encode(), blocks * 4096L);
      }
    }
    assertThat(map.bytes()).isEqualTo(512L * model.cardinality());
    assertThat(map.blocks()).isEqualTo(model.stream().mapToLong(s -> s / 8).distinct().toArray());
  }

  /** A cluster that leaves the index and returns while the hot blocks are listed is in it twice. */
  @Test
  void aWatchReportsOverwritesRightThoughABlockIsNamedTwice() throws IOException {
    Watch watch = new Watch();
    watch.cover(new long[] {5, 9, 20, 5});
    watch.noteWrite(5 * 4096, 4096);
    watch.noteWrite(9 * 4096 + 1024, 1024);
    watch.noteWrite(20 * 4096, 4096);
    assertThat(SectorMap.decode(watch.overwritten(), 1 << 30).blocks()).containsExactly(5, 9, 20);
  }

  @Test
  void blocksOutOfOrderAreNeverEncoded() {
    Runs.Encoder runs = new Runs.Encoder();
    runs.add(5, 0xff);
    assertThatThrownBy(() -> runs.add(5, 0xff)).isInstanceOf(IllegalArgumentException.class);
  }

  @Test
  void aDirtyGibibyteIsSmallOnTheWire() {
    long[] together = LongStream.range(0, 1 << 18).toArray();
    long[] scattered = LongStream.of(together).map(block -> block * 20).toArray();
    assertThat(SectorMap.ofBlocks(together).encode().getSerializedSize()).isLessThan(16);
    assertThat(SectorMap.ofBlocks(scattered).encode().getSerializedSize()).isLessThan(270_000);
  }

  @Test
  void refusesAMapThatDoesNotFitTheDisk() {
    SectorRuns good = SectorMap.ofBlocks(new long[] {1, 2, 255}).encode();
    for (SectorRuns.Builder runs :
        List.of(
            SectorMap.ofBlocks(new long[] {256}).encode().toBuilder(),
            good.toBuilder().setBlocks(Integer.MAX_VALUE),
            good.toBuilder().setBlocks(-1),
            good.toBuilder().setBlocks(2),
            good.toBuilder().setBlocks(4),
            good.toBuilder().setRuns(good.getRuns().substring(0, 3)),
            good.toBuilder().setRuns(ByteString.fromHex("ff".repeat(20))))) {
      assertThatThrownBy(() -> SectorMap.decode(runs.build(), 1 << 20))
          .hasMessageContaining("malformed");
    }
  }
}
