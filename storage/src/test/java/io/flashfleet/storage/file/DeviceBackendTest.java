package io.flashfleet.storage.file;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.ImageIdentity;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Identities from directories laid out as in sysfs. */
class DeviceBackendTest {
  @TempDir Path sys;

  private Path device(String name, String... attributes) throws IOException {
    Path directory = sys.resolve(name);
    for (int i = 0; i < attributes.length; i += 2) {
      Files.createDirectories(directory.resolve(attributes[i]).getParent());
      Files.writeString(directory.resolve(attributes[i]), attributes[i + 1] + "\n");
    }
    return directory;
  }

  private static ImageIdentity identify(Path device) {
    return DeviceBackend.identify(device, "/dev/name");
  }

  @ParameterizedTest
  @ValueSource(strings = {"dm/uuid", "md/uuid", "wwid", "device/wwid", "serial", "device/image_id"})
  void anIdentifierOutlastsTheKernelsName(String attribute) throws IOException {
    ImageIdentity before = identify(device("one", attribute, "A", "diskseq", "1"));
    ImageIdentity renumbered = identify(device("two", attribute, "A", "diskseq", "2"));
    ImageIdentity other = identify(device("three", attribute, "B", "diskseq", "1"));

    assertThat(before).isEqualTo(renumbered);
    assertThat(before.isWeak()).isFalse();
    assertThat(before.isSame(other)).isFalse();
  }

  @Test
  void partitionsOfOneDiskDiffer() throws IOException {
    ImageIdentity disk = identify(device("sda", "wwid", "A"));
    ImageIdentity first = identify(device("sda/sda1", "partition", "1", "start", "2048"));
    ImageIdentity second = identify(device("sda/sda2", "partition", "2", "start", "4096"));

    assertThat(List.of(first.isSame(second), first.isSame(disk), first.isWeak()))
        .containsOnly(false);
  }

  @Test
  void aDeviceWithNoIdentifierIsToldApartWithinOneBoot() throws IOException {
    ImageIdentity one = identify(device("one", "diskseq", "1"));

    assertThat(one.isWeak()).isTrue();
    assertThat(one.isSame(identify(device("two", "diskseq", "2")))).isFalse();
  }
}
