package io.flashfleet.agent.libvirt;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.time.Duration;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Uses the mock hypervisor inside virsh, which has one running domain called test. */
class VirshTest {
  private static final String MOCK = "test:///default";

  private final Virsh virsh = new Virsh(MOCK);

  @BeforeEach
  void needsVirsh() {
    Tools.find("virsh");
  }

  @Test
  void aRunningDomainCanBeReadButNotRewritten() throws IOException {
    assertThat(virsh.domain("test").name()).isEqualTo("test");
    assertThatIOException()
        .isThrownBy(() -> virsh.stoppedDomain("test"))
        .withMessage("domain test is running. Shut it down first.");
  }

  @Test
  void aNameIsNeverAnOptionOrACommand() {
    assertThatIOException()
        .isThrownBy(() -> virsh.migrate("--help; list", MOCK, Duration.ofMinutes(1)))
        .withMessageContaining("failed to get domain '--help; list'");
  }
}
