package io.flashfleet.chaos.release;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.filledImage;
import static io.flashfleet.chaos.agent.Disks.io;
import static java.nio.file.StandardCopyOption.REPLACE_EXISTING;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.chaos.agent.Background;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** What a released agent stored opens whole in this one, and the two work in one fleet. */
@Timeout(300)
class UpgradeIT {
  @TempDir Path dir;
  private EmbeddedZooKeeper zookeeper;
  private AgentProcess a;
  private AgentProcess b;

  @BeforeEach
  void prepare() throws IOException {
    zookeeper =
        EmbeddedZooKeeper.start(
            dir.resolve("zookeeper"),
            Endpoint.tcp("127.0.0.1:0"),
            ZooKeeperAccess.of(Security.insecure(), false));
    a = AgentProcess.in(dir, "a").fleet(zookeeper.hosts());
    b = AgentProcess.in(dir, "b").fleet(zookeeper.hosts());
  }

  @AfterEach
  void stop() throws Exception {
    a.close();
    b.close();
    zookeeper.close();
  }

  private DirtyDisks startWithDirtyDisks(String launcherOfA, String launcherOfB)
      throws IOException {
    a.launcher(launcherOfA).start();
    b.launcher(launcherOfB).start();
    // An answer from ZooKeeper comes after the agent's announcement of itself.
    assertRefused(b.attempt("disk", "expect", "none"), "none");
    DirtyDisks disks = new DirtyDisks(dir, a);
    disks.write(a);
    return disks;
  }

  private static void upgrade(AgentProcess agent) {
    agent.launcher(Flashfleet.launcher()).start();
  }

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void dirtyDisksOpenWholeWithNoDrain(Released release) throws IOException {
    DirtyDisks disks = startWithDirtyDisks(release.launcher(), release.launcher());
    List<Long> dirtyBytes = dirtyBytes();
    List<String> names = scriptedNames(release.run("--agent", a.address(), "status", "--json"));
    names.addAll(
        scriptedNames(release.run("--agent", a.address(), "disk", "show", "raw", "--json")));
    List<String> series = series();
    a.kill();

    upgrade(a);

    assertThat(dirtyBytes()).isEqualTo(dirtyBytes);
    disks.assertServedBy(a);
    assertThat(series()).containsAll(series);
    List<String> kept = scriptedNames(a.cli("status", "--json"));
    kept.addAll(scriptedNames(a.cli("disk", "show", "raw", "--json")));
    assertThat(kept).containsAll(names).contains("/dirty_bytes NUMBER");
    assertThat(release.run("--agent", a.address(), "disk", "list")).contains("replicated");

    // The replica that the release stored is all that is left of this disk's dirty data.
    a.kill();
    upgrade(b);
    b.cli("disk", "takeover", "replicated", "--fenced");
    disks.assertServedBy(b, "replicated");
    b.cli("disk", "detach", "replicated");
    a.start();
    Stream.of("raw", "clone", "journalled").forEach(disk -> a.cli("disk", "detach", disk));
    disks.assertImagesComplete();
  }

  private List<Long> dirtyBytes() {
    return DirtyDisks.ALL.stream().map(disk -> a.disk(disk).getDirtyBytes()).toList();
  }

  private List<String> series() {
    return a.metrics().lines().filter(line -> line.startsWith("# TYPE flashfleet_")).toList();
  }

  /** The path and type of every value in a JSON document. */
  private static List<String> scriptedNames(String json) throws IOException {
    List<String> names = new ArrayList<>();
    addNames("", new ObjectMapper().readTree(json), names);
    return names;
  }

  private static void addNames(String path, JsonNode node, List<String> names) {
    if (!node.isNull()) {
      names.add(path + " " + node.getNodeType());
    }
    node.properties()
        .forEach(field -> addNames(path + "/" + field.getKey(), field.getValue(), names));
    if (node.isArray()) {
      node.forEach(element -> addNames(path + "[]", element, names));
    }
  }

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void disksMigrateBothWaysInAMixedFleet(Released release) throws IOException {
    DirtyDisks disks = startWithDirtyDisks(release.launcher(), Flashfleet.launcher());

    for (List<AgentProcess> hop : List.of(List.of(a, b), List.of(b, a))) {
      for (String disk : DirtyDisks.ATTACHED) {
        hop.getFirst().cli("disk", "move", disk, "--to", hop.getLast().name());
      }
      disks.assertServedBy(hop.getLast());
      disks.write(hop.getLast());
    }
    for (List<AgentProcess> hop : List.of(List.of(a, b), List.of(b, a))) {
      migrateLive(hop.getFirst(), hop.getLast());
      disks.assertServedBy(hop.getLast());
      disks.write(hop.getLast());
    }

    // This agent kept the replica for a released owner, and then takes its place.
    a.kill();
    b.cli("disk", "takeover", "replicated", "--fenced");
    disks.assertServedBy(b, "replicated");
    b.cli("disk", "detach", "replicated");
    a.start();
    Stream.of("raw", "clone", "journalled").forEach(disk -> a.cli("disk", "detach", disk));
    disks.assertImagesComplete();
  }

  /** Makes the calls of the libvirt hook, with a client on the source as a running QEMU is. */
  private static void migrateLive(AgentProcess from, AgentProcess to) throws IOException {
    for (String disk : DirtyDisks.ATTACHED) {
      try (Background _ = Background.start("qemu-io", "-f", "raw", from.nbdUri(disk))) {
        await().until(() -> from.disk(disk).getClients() > 0);
        to.cli("disk", "expect", disk);
        io(to.nbdUri(disk), "read 0 512");
      }
      awaitNoClient(from, disk);
      try (Background _ = Background.start("qemu-io", "-f", "raw", to.nbdUri(disk))) {
        await().until(() -> to.disk(disk).getClients() > 0);
        from.cli("disk", "release", disk);
        await()
            .atMost(Duration.ofSeconds(60))
            .until(() -> to.disk(disk).getOwner().equals(to.name()));
      }
    }
  }

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void recoveryCompletesTheImagesOfAReleasedAgent(Released release) throws IOException {
    DirtyDisks disks = startWithDirtyDisks(release.launcher(), release.launcher());
    a.kill();

    Flashfleet.run("recover", "--flash", a.flash());

    disks.assertImagesComplete();
  }

  @ParameterizedTest
  @MethodSource(Released.ALL)
  void aReleasedDiskGetsItsIdentityAndKeepsItsBase(Released release) throws IOException {
    Path real = Files.createDirectory(dir.resolve("real")).resolve("top.qcow2");
    filledImage(dir.resolve("real/base.raw"), 1);
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", "base.raw", "-F", "raw", real);
    Path link = Files.createDirectory(dir.resolve("links")).resolve("top.qcow2");
    Files.createSymbolicLink(link, real);
    filledImage(dir.resolve("links/base.raw"), 7);
    a.launcher(release.launcher()).start();
    Object[] options =
        Stream.concat(Stream.of("--format", "qcow2"), Stream.of(HOLD_DIRTY)).toArray();
    io(a.attach("vm", link, options), "write -P 2 0 1M", "flush");
    a.stop();

    upgrade(a);

    io(a.nbdUri("vm"), "read -P 2 0 1M", "read -P 1 1M 3M");
    assertThat(a.disk("vm").getDirtyBytes()).isEqualTo(1 << 20);
    Files.move(Files.copy(real, dir.resolve("copy.qcow2")), real, REPLACE_EXISTING);
    assertRefused(a.attempt("disk", "drain", "vm"), "has been replaced");
  }

  /** To this agent, a field that it has renamed is one that the release stored by another name. */
  @ParameterizedTest
  @MethodSource(Released.ALL)
  void aRenamedFieldIsFoundOut(Released release) throws IOException {
    a.launcher(release.launcher()).start().attach("vm", filledImage(dir.resolve("vm.raw"), 1));
    a.stop();
    Path record = a.stateDir().resolve("vm.disk");
    Files.writeString(record, Files.readString(record).replace("may_be_dirty", "is_dirty"));

    upgrade(a);

    assertRefused(a.attempt("disk", "show", "vm"), "vm.disk", "may_be_dirty");
  }
}
