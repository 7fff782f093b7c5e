package io.flashfleet.agent.fleet;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import org.junit.jupiter.api.Test;

class HypervisorTest {
  @Test
  void freeMemoryIsInBytes() throws IOException {
    long totalBytes =
        Long.parseLong(Tools.run("getconf", "_PHYS_PAGES").strip())
            * Long.parseLong(Tools.run("getconf", "PAGESIZE").strip());
    assertThat(Hypervisor.availableMemoryBytes()).isBetween(totalBytes / 1000, totalBytes);
  }
}
