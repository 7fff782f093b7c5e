package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.chaos.guest.Ext4;
import io.flashfleet.chaos.guest.Guest;
import io.flashfleet.chaos.guest.Workloads;
import io.flashfleet.storage.Tools;
import io.flashfleet.storage.qcow2.QemuImg;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.GetStatusRequest;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** Backing chains, snapshots and resizing, through a real agent. */
@Timeout(300)
class ChainIT {
  private static final int MIB = 1 << 20;

  @TempDir static Path dir;
  private static AgentProcess agent;

  @BeforeAll
  static void start() throws IOException {
    agent =
        AgentProcess.in(dir, "a").flashSize("256M").flags("--qcow2-table-memory", "64K").start();
  }

  @AfterAll
  static void stop() {
    if (agent != null) {
      agent.close();
    }
  }

  @Test
  void disableNeverPointsADomainAtAFrozenSnapshot() throws IOException {
    Path base = randomImage(dir.resolve("web.raw"), 1);
    Path overlay = dir.resolve("web.qcow2");
    Path domain =
        Files.writeString(
            dir.resolve("web.xml"),
            """
            <domain type='qemu'><name>web</name><devices>
              <disk type='file' device='disk'>
                <driver name='qemu' type='raw'/><source file='%s'/><target dev='vda' bus='virtio'/>
              </disk>
            </devices></domain>
            """
                .formatted(base));
    Files.writeString(domain, agent.cli("libvirt", "enable", "--file", domain));
    agent.cli("disk", "snapshot", "web-vda", "--overlay", overlay);
    agent.cli("disk", "detach", "web-vda");

    Tools.Result refused = agent.attempt("libvirt", "disable", "--file", domain);
    assertThat(refused.out()).isEmpty();
    assertThat(refused.err()).contains("disk attach web-vda", "newest overlay");
    agent.cli("disk", "attach", "web-vda", "--image", overlay, "--format", "qcow2");
    assertThat(agent.cli("libvirt", "disable", "--file", domain))
        .contains(overlay.toString())
        .doesNotContain(base.toString());
  }

  @Test
  void sixteenClonesFetchAndStoreEachBaseBlockOnce() throws IOException {
    Path base = randomImage(dir.resolve("golden.raw"), 4);
    List<String> clones = IntStream.range(0, 16).mapToObj(i -> "clone" + i).toList();
    clones.forEach(clone -> attach(clone, overlay(clone, base, "raw")));
    long usedBefore = usedBytes();

    List<Background> readers = new ArrayList<>();
    for (String clone : clones) {
      readers.add(
          Background.start(
              "qemu-img", "compare", "-U", "-f", "raw", "-F", "raw", agent.nbdUri(clone), base));
    }
    for (Background reader : readers) {
      assertThat(reader.process().onExit().join().exitValue()).isZero();
    }

    assertThat(clones.stream().map(agent::disk).mapToLong(Disk::getBackendReadBytes).sum())
        .isEqualTo(4 * MIB);
    await().untilAsserted(() -> assertThat(usedBytes() - usedBefore).isEqualTo(4 * MIB));
    io(agent.nbdUri("clone0"), "write -P 1 0 1M");
    assertSame(agent.nbdUri("clone1"), base);
  }

  @Test
  void aMaskedBaseBlockLosesThatDisksClaimOnly() throws IOException {
    Path base = randomImage(dir.resolve("masked.raw"), 2);
    for (String disk : List.of("writer", "reader")) {
      io(attach(disk, overlay(disk, base, "raw")), "read 0 2M");
      await().untilAsserted(() -> assertThat(agent.disk(disk).getUsedBytes()).isEqualTo(2 * MIB));
    }

    io(agent.nbdUri("writer"), "write -P 1 0 512k", "write -z 1M 512k");

    // Its own new blocks, and the half of the base that it can still see.
    assertThat(agent.disk("writer").getUsedBytes()).isEqualTo(MIB / 2 + MIB);
    assertThat(agent.disk("reader").getUsedBytes()).isEqualTo(2 * MIB);
    assertSame(agent.nbdUri("reader"), base);
    assertThat(agent.disk("reader").getBackendReadBytes()).isZero();
  }

  @Test
  void fillNeverReachesFlash() throws IOException {
    Path base = randomImage(dir.resolve("filled.raw"), 4);
    Path model = Files.copy(base, dir.resolve("filled-model.raw"));
    Path image = overlay("filled", base, "raw");
    String uri = attach("filled", image);

    io(uri, "write -P 1 8k 4k", "write -P 2 1M 512");
    assertThat(agent.disk("filled").getBackendReadBytes()).isZero();
    agent.cli("disk", "set", "filled", "--mode", "write-through");
    agent.cli("disk", "drain", "filled");
    io(uri, "write -P 3 2M 4k");

    assertThat(agent.disk("filled").getCachedBytes()).isEqualTo(3 * 4096);
    io(model, "write -P 1 8k 4k", "write -P 2 1M 512", "write -P 3 2M 4k");
    detachAndCompare("filled", image, model);
  }

  @Test
  void bothRecoveriesWorkOnAChain() throws IOException {
    Path model = randomImage(dir.resolve("chain-model.raw"), 4);
    Path base = dir.resolve("compressed.qcow2");
    io(model, "write -P 9 0 2M");
    Tools.run("qemu-img", "convert", "-c", "-O", "qcow2", model, base);
    Path image = overlay("chain", overlay("middle", base, "qcow2"), "qcow2");
    String uri = attach("chain", image);
    String[] writes = {"write -P 1 512 100k", "write -z 1M 300k", "write -P 2 3M 512"};
    io(uri, writes);
    io(model, writes);
    assertSame(uri, model);
    // Misses are stored after their reply, and reading them again waits for that.
    assertSame(uri, model);

    agent.kill();
    agent.start();
    assertSame(uri, model);
    assertThat(agent.disk("chain").getDirtyBytes()).isPositive();
    assertThat(agent.disk("chain").getBackendReadBytes())
        .as("only the five clusters that were zeroed in the overlay are fetched again")
        .isLessThanOrEqualTo(5 * 65536);

    agent.kill();
    try {
      Flashfleet.run("recover", "--flash", agent.flash());
      QemuImg.assertClean(image);
      QemuImg.assertContent(image, Files.readAllBytes(model));
    } finally {
      agent.start();
    }
  }

  @Test
  void tablesThatOutgrowMemoryAreServedFromFlash() {
    Path image = QemuImg.create(dir.resolve("large.qcow2"), "cluster_size=64k", "8G");
    String uri = agent.attach("large", image, "--format", "qcow2", "--mode", "pass-through");
    io(uri, scattered("write"));
    io(uri, scattered("read"));

    assertThat(
            agent
                .admin()
                .getStatus(GetStatusRequest.getDefaultInstance())
                .getQcow2Tables()
                .getFlashReadBytes())
        .isPositive();
    awaitNoClient(agent, "large");
    agent.cli("disk", "detach", "large");
    QemuImg.assertClean(image);
    QemuImg.io(image, scattered("read"));
  }

  @Test
  void aSnapshotFreezesTheImageAndKeepsTheCacheWarm() throws IOException {
    Path image = randomImage(dir.resolve("snap.raw"), 4);
    Path model = Files.copy(image, dir.resolve("snap-model.raw"));
    String uri = agent.attach("snap", image, HOLD_DIRTY);
    io(uri, "write -P 1 0 1M", "read 0 4M");
    io(model, "write -P 1 0 1M");
    assertRefused(agent.attempt("disk", "snapshot", "snap", "--overlay", model), "exists");
    Path outside = dir.resolveSibling(dir.getFileName() + ".qcow2");
    assertRefused(agent.attempt("disk", "snapshot", "snap", "--overlay", outside), "--image-root");
    long fetched = agent.disk("snap").getBackendReadBytes();

    Path overlay = dir.resolve("snap-1.qcow2");
    agent.cli("disk", "snapshot", "snap", "--overlay", overlay);
    io(uri, "write -P 2 512k 1M", "read 0 4M");

    assertThat(agent.disk("snap").getImage()).isEqualTo(overlay.toString());
    assertThat(agent.disk("snap").getBackendReadBytes()).isEqualTo(fetched);
    agent.cli("disk", "drain", "snap");
    assertThat(Files.mismatch(image, model)).isEqualTo(-1);
    assertSame(attach("copy", overlay("copy", image, "raw")), model);
    io(model, "write -P 2 512k 1M");
    detachAndCompare("snap", overlay, model);
  }

  @Test
  void disksGrowWithTheirDirtyData() throws IOException {
    Path raw = randomImage(dir.resolve("grow.raw"), 1);
    Path base = randomImage(dir.resolve("longer.raw"), 3);
    Path qcow2 =
        QemuImg.create(dir.resolve("grow.qcow2"), "backing_fmt=raw,backing_file=" + base, "1M");
    agent.attach("raw", raw, HOLD_DIRTY);
    attach("qcow2", qcow2);

    for (String disk : List.of("raw", "qcow2")) {
      io(agent.nbdUri(disk), "write -P 1 1020k 4k");
      assertRefused(agent.attempt("disk", "resize", disk, "--size", "512K"), "only grow");
      assertRefused(agent.attempt("disk", "resize", disk, "--size", 2 * MIB + 1), "512");
      assertThat(agent.cli("disk", "resize", disk, "--size", "2G")).contains("2.0 GiB");
      io(agent.nbdUri(disk), "read -P 1 1020k 4k", "read -P 0 1M 4M", "write -P 2 2047M 1M");
      awaitNoClient(agent, disk);
      agent.cli("disk", "detach", disk);
    }

    io(raw, "read -P 1 1020k 4k", "read -P 2 2047M 1M");
    QemuImg.assertClean(qcow2);
    QemuImg.io(qcow2, "read -P 1 1020k 4k", "read -P 0 1M 4M", "read -P 2 2047M 1M");
  }

  @Test
  void aGuestKeepsWorkingThroughTwoSnapshots() throws IOException {
    Path base = Ext4.image(dir.resolve("guest.raw"), "64M");
    Path top = overlay("guest", base, "raw");
    Path flat = dir.resolve("guest-flat.raw");
    try (Guest guest = Guest.boot(dir, Workloads.VERIFY_FILES, attach("guest", top))) {
      for (int i = 1; i <= 2; i++) {
        guest.console().awaitMore(Workloads.ROUND, 1);
        Path snapshot = top;
        top = dir.resolve("guest-" + i + ".qcow2");
        agent.cli("disk", "snapshot", "guest", "--overlay", top);
        QemuImg.assertClean(snapshot);
      }
      guest.console().awaitMore(Workloads.ROUND, 2);
      guest.console().send("stop");
      guest.awaitPassed();
      awaitNoClient(agent, "guest");
      agent.cli("disk", "detach", "guest");
      QemuImg.assertClean(top);
      Tools.run("qemu-img", "convert", "-f", "qcow2", top, flat);
      Workloads.assertFilesIn(flat, guest.console(), "vda");
    }
  }

  /** One request for each of 600 table sectors. */
  private static String[] scattered(String verb) {
    return IntStream.range(0, 600)
        .mapToObj(i -> "%s -q -P %d %dM 512".formatted(verb, 1 + i % 200, i * 12))
        .toArray(String[]::new);
  }

  private static Path overlay(String name, Path base, String format) {
    Path path = dir.resolve(name + ".qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", base.getFileName(), "-F", format, path);
    return path;
  }

  private static String attach(String disk, Path image) {
    Stream<Object> options =
        Stream.concat(Stream.of("--format", "qcow2"), Arrays.stream(HOLD_DIRTY));
    return agent.attach(disk, image, options.toArray());
  }

  private static void detachAndCompare(String disk, Path image, Path model) throws IOException {
    awaitNoClient(agent, disk);
    agent.cli("disk", "detach", disk);
    QemuImg.assertClean(image);
    QemuImg.assertContent(image, Files.readAllBytes(model));
  }

  private static long usedBytes() {
    return agent.admin().getStatus(GetStatusRequest.getDefaultInstance()).getUsedBytes();
  }
}
