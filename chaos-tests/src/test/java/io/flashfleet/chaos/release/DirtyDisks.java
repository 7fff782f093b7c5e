package io.flashfleet.chaos.release;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.Stream;

/** A write-back disk of each kind, and beside each a plain file that gets the same writes. */
final class DirtyDisks {
  /** Those that an operator names. A journal device goes with its disk. */
  static final List<String> ATTACHED = List.of("raw", "clone", "journalled", "replicated");

  static final List<String> ALL =
      Stream.concat(ATTACHED.stream(), Stream.of("journalled.journal")).toList();

  private final Path dir;
  private int round;

  DirtyDisks(Path dir, AgentProcess agent) throws IOException {
    this.dir = dir;
    for (String disk : ATTACHED) {
      Path image = randomImage(dir.resolve(disk + ".raw"), 4);
      Files.copy(image, model(disk));
      if (disk.equals("clone")) {
        Tools.run("qemu-img", "create", "-f", "qcow2", "-b", "clone.raw", "-F", "raw", image(disk));
      }
      Stream<Object> format = Stream.of("--format", format(disk));
      agent.attach(disk, image(disk), Stream.concat(format, Stream.of(HOLD_DIRTY)).toArray());
    }
    agent.cli("disk", "set", "journalled", "--journal", "device", "--journal-size", "8M");
    Files.write(model("journalled.journal"), new byte[8 << 20]);
    agent.cli("disk", "set", "replicated", "--replicas", 1);
  }

  /**
   * Leaves whole blocks and a part of one dirty on every disk, some over those of the last call.
   */
  void write(AgentProcess owner) {
    await()
        .atMost(Duration.ofSeconds(60))
        .until(
            () -> owner.disk("replicated").getProtection(),
            Disk.Protection.PROTECTION_REPLICATED::equals);
    round++;
    String[] writes = {
      "write -P %d %dk 256k".formatted(round, round * 128),
      "write -P %d %d 1536".formatted(round, (3 << 20) + round * 1024),
      "flush"
    };
    for (String disk : ALL) {
      io(owner.nbdUri(disk), writes);
      io(model(disk), writes);
      assertThat(owner.disk(disk).getDirtyBytes()).as(disk).isGreaterThan(256 << 10);
      awaitNoClient(owner, disk);
    }
  }

  void assertServedBy(AgentProcess owner) {
    ALL.forEach(disk -> assertServedBy(owner, disk));
  }

  void assertServedBy(AgentProcess owner, String disk) {
    assertSame(owner.nbdUri(disk), model(disk));
    assertThat(owner.disk(disk).getOwner()).isEqualTo(owner.name());
    awaitNoClient(owner, disk);
  }

  void assertImagesComplete() {
    for (String disk : ALL) {
      Tools.run("qemu-img", "compare", "-f", format(disk), "-F", "raw", image(disk), model(disk));
    }
    Tools.run("qemu-img", "check", image("clone"));
  }

  Path image(String disk) {
    return dir.resolve(
        disk.endsWith(".journal") ? "journalled.raw.journal" : disk + "." + format(disk));
  }

  private static String format(String disk) {
    return disk.equals("clone") ? "qcow2" : "raw";
  }

  private Path model(String disk) {
    return dir.resolve(disk + ".model");
  }
}
