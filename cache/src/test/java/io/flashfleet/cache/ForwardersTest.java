package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.disk.DataPath;
import io.flashfleet.cache.disk.Disk;
import io.flashfleet.cache.disk.DiskChores;
import io.flashfleet.cache.disk.Drain;
import io.flashfleet.cache.disk.LayerTransfer;
import io.flashfleet.cache.disk.OpenImage;
import io.flashfleet.cache.disk.SharedLayers;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.flash.Policies;
import io.flashfleet.cache.policy.DiskPolicy;
import io.flashfleet.cache.work.Fanout;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import org.junit.jupiter.api.Test;

@SuppressWarnings("deprecation")
class ForwardersTest {
  @Test
  void aDiskPutTogetherFromTheReleasedPartsWritesBackAndDrains() throws IOException {
    SimulatedMedium medium = new SimulatedMedium(1 << 20, 2);
    try (FlashStore store = FlashStore.on(new SimulatedMedium(1 << 20, 1).open(), () -> {})) {
      Layer layer = store.layers().add(Layer.Kind.TOP, "vm", "");
      Policies policies = new Policies(store, () -> 0);
      DiskPolicy policy = policies.attach(layer, DiskOptions.DEFAULTS);
      policy.setOptions(Rig.options(WriteMode.WRITE_BACK));
      Disk disk = new Disk("vm", store, policies, policy, new Fanout(0), () -> 0);
      OpenImage image = new OpenImage(disk, layer, new SharedLayers(store));
      assertThatThrownBy(disk.gate::enter).isInstanceOf(StorageException.class);
      DataPath path = image.open(medium.open());
      disk.gate.release(path);

      assertThat(disk.gate.enter()).isSameAs(path);
      Rig.write(path, 3 * BLOCK_BYTES, BLOCK_BYTES, 7);
      disk.gate.leave();

      assertThat(disk.writtenBytes.sum()).isEqualTo(BLOCK_BYTES);
      assertThat(new LayerTransfer(disk, image::layer).listDirty(0, 9)).containsExactly(3);
      assertThat(DiskChores.of(disk)).hasSize(3);
      Drain.run(disk, _ -> {});
      assertThat(Rig.read(medium.open(), 3 * BLOCK_BYTES, BLOCK_BYTES)).isEqualTo(7);
    }
  }
}
