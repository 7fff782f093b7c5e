package io.flashfleet.agent.admin;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalArgumentException;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.DiskInfo;
import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.Migration;
import java.util.Arrays;
import org.junit.jupiter.api.Test;

class MessagesTest {
  @Test
  void everyConstantHasItsTwinOnTheWire() {
    assertTwins(WriteMode.values(), Disk.Mode.class);
    assertTwins(Cleaning.values(), Disk.Cleaning.class);
    assertTwins(JournalMode.values(), Disk.Journal.class);
    assertTwins(Protection.State.values(), Disk.Protection.class);
    assertTwins(ImageFormat.values(), Disk.Format.class);
    assertTwins(DiskInfo.State.values(), Disk.State.class);
    assertTwins(Strategy.values(), Migration.Strategy.class);
    assertTwins(MigrationInfo.Phase.values(), Migration.Phase.class);
  }

  @Test
  void anAbsentSettingKeepsItsValueAndZeroIsAValue() {
    DiskOptions before = DiskOptions.DEFAULTS.withMode(WriteMode.WRITE_BACK);
    DiskSettings change = DiskSettings.newBuilder().setSequentialCutoffBytes(0).build();
    assertThat(Messages.apply(change, before)).isEqualTo(before.withSequentialCutoffBytes(0));
  }

  @Test
  void aFormatIsNeverAssumed() {
    assertThatIllegalArgumentException()
        .isThrownBy(() -> Messages.spec(AttachDiskRequest.newBuilder().setName("a").build()))
        .withMessageContaining("format is missing");
  }

  private static <W extends Enum<W>> void assertTwins(Enum<?>[] constants, Class<W> wire) {
    // The wire type also has UNSPECIFIED and UNRECOGNIZED.
    assertThat(Arrays.stream(constants).map(constant -> Messages.toWire(constant, wire)))
        .hasSize(wire.getEnumConstants().length - 2);
  }
}
