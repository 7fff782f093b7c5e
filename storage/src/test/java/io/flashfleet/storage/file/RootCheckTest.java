package io.flashfleet.storage.file;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class RootCheckTest {
  @Test
  void aGoodRootIsLeftAsItWas(@TempDir Path root) {
    assertThat(RootCheck.of(root).remedy()).isNull();
    assertThat(root).isEmptyDirectory();
    assertThat(RootCheck.of(root.resolve("unmounted")).isUnsafe()).isTrue();
  }

  @Test
  void theInnermostNfsMountDecidesWhetherLocksAreLocal() {
    List<String> mounts =
        List.of(
            "/dev/vda / ext4 rw 0 0",
            "server:/a /srv/my\\040images nfs rw,nolock,local_lock=all 0 0",
            "server:/b /srv/my\\040images/good nfs4 rw,local_lock=none 0 0");

    assertThat(RootCheck.localLockOption(Path.of("/srv/my images/vms"), mounts)).contains("nolock");
    assertThat(RootCheck.localLockOption(Path.of("/srv/my images/good"), mounts)).isEmpty();
    assertThat(RootCheck.localLockOption(Path.of("/srv/my images2"), mounts)).isEmpty();
  }
}
