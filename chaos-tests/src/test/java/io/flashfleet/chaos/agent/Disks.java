package io.flashfleet.chaos.agent;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;

/** Makes images, and drives and judges disks with outside tools. */
public final class Disks {
  /** Caches everything, and leaves it dirty. */
  public static final Object[] HOLD_DIRTY = {
    "--mode", "write-back", "--cleaning", "off", "--admit-after", 0, "--sequential-cutoff", 0
  };

  private Disks() {}

  public static Path randomImage(Path file, int mebibytes) throws IOException {
    byte[] bytes = new byte[mebibytes << 20];
    new Random(file.getFileName().toString().hashCode()).nextBytes(bytes);
    return Files.write(file, bytes);
  }

  /** Makes a raw image of 4 MiB, in which every byte is {@code pattern}. */
  public static Path filledImage(Path image, int pattern) {
    Tools.run("qemu-img", "create", "-f", "raw", image, "4M");
    io(image, "write -P " + pattern + " 0 4M");
    return image;
  }

  /** Runs qemu-io commands, which fail if a pattern given to a read is not found. */
  public static void io(Object target, String... commands) {
    Tools.Result result = attemptIo(target, commands);
    assertThat(result.status()).as(result.toString()).isZero();
  }

  public static Tools.Result attemptIo(Object target, String... commands) {
    List<Object> words = new ArrayList<>(List.of("qemu-io", "-f", "raw", target));
    for (String command : commands) {
      words.addAll(List.of("-c", command));
    }
    return Tools.attempt(words.toArray());
  }

  /** Either may be a file that an agent has locked. */
  public static void assertSame(Object first, Object second) {
    Tools.run("qemu-img", "compare", "-U", "-f", "raw", "-F", "raw", first, second);
  }

  /** A client's exit reaches the agent a moment after it reaches the test. */
  public static void awaitNoClient(AgentProcess agent, String disk) {
    await().pollInterval(Duration.ofMillis(10)).until(() -> agent.disk(disk).getClients() == 0);
  }

  public static void assertRefused(Tools.Result result, String... reasons) {
    assertThat(result.status()).as(result.toString()).isEqualTo(1);
    assertThat(result.err()).contains("flashfleet: ").doesNotContain("\tat ", "Exception");
    for (String reason : reasons) {
      assertThat(result.err()).containsPattern(reason);
    }
  }
}
