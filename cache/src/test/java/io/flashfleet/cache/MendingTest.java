package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Map;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** A replica has one sector of a block, and the owner's slot has since come to hold all eight. */
class MendingTest {
  private final MemorySegment copy = MemorySegment.ofArray(new byte[BLOCK_BYTES]);
  private Rig rig;
  private int sectors;

  @BeforeEach
  void shipOneSector() throws IOException {
    rig = new Rig(WriteMode.WRITE_BACK);
    Rig.write(rig.imageMedium.open(), SECTOR_BYTES, BLOCK_BYTES - SECTOR_BYTES, 7);
    Rig.write(rig.disk, 0, SECTOR_BYTES, 7);
    sectors = rig.disk.transfer().readDirty(new long[] {0}, copy, Map.of())[0];
    assertThat(sectors).isOne();
  }

  @Test
  void whatAReadFilledInComesFromTheImageAgain() throws IOException {
    rig.read(0);
    rig.rot(7);
    assertThatThrownBy(() -> rig.read(0)).hasMessageContaining("offset 0");

    assertThat(rig.disk.transfer().mend(0, sectors, copy)).isTrue();

    assertThat(rig.read(0)).isEqualTo(7);
  }

  @Test
  void whatALaterWriteFilledInDoesNot() throws IOException {
    rig.write(0, 8);
    rig.rot(8);

    assertThat(rig.disk.transfer().mend(0, sectors, copy)).isFalse();
  }
}
