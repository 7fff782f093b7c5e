package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.migration.registry.MemoryRegistry;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.io.TempDir;

/** The setting of tests on {@link RealHost}s: one image, host a running, and b ready to start. */
abstract class RealHosts {
  static final String DISK = "vm1";
  static final int IMAGE_BYTES = 8 << 20;

  @TempDir Path directory;
  final MemoryRegistry registry = new MemoryRegistry();
  Path image;
  RealHost a;
  RealHost b;

  @BeforeEach
  void startHost() throws IOException {
    image = RealHost.rawImage(directory.resolve("vm1.raw"), IMAGE_BYTES);
    a = new RealHost(directory, "a", registry).start();
    b = new RealHost(directory, "b", registry);
  }

  @AfterEach
  void stopHosts() throws IOException {
    a.close();
    b.close();
  }

  static ConditionFactory eventually() {
    return Awaitility.await().pollInterval(Duration.ofMillis(10)).atMost(Duration.ofSeconds(60));
  }

  static void assertRefused(Kind kind, String reason, ThrowingCallable call) {
    assertThatThrownBy(call)
        .isInstanceOf(StorageException.class)
        .hasMessageContaining(reason)
        .matches(e -> ((StorageException) e).kind() == kind, "is of kind " + kind);
  }
}
