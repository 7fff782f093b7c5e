package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.attemptIo;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.RegistryAddress;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Images that have no claim beside them: block devices, NBD exports, files in closed directories.
 */
@Timeout(180)
class UnclaimableImageIT {
  @TempDir static Path dir;
  private static EmbeddedZooKeeper zookeeper;
  private static AgentProcess a;
  private static AgentProcess b;
  private final Deque<Runnable> undo = new ArrayDeque<>();

  @BeforeAll
  static void start() throws IOException {
    Tools.require(Tools.attempt("unshare", "--mount", "true").status() == 0, "root");
    zookeeper =
        EmbeddedZooKeeper.start(
            dir.resolve("zookeeper"),
            Endpoint.tcp("127.0.0.1:0"),
            ZooKeeperAccess.of(Security.insecure(), false));
    a = AgentProcess.in(dir, "a").fleet(zookeeper.hosts()).flags("--image-root=/dev").start();
    // Host b does not have the directory "hidden".
    String hide = "mount -t tmpfs none \"$0\" && exec \"$@\"";
    b =
        AgentProcess.in(dir, "b")
            .fleet(zookeeper.hosts())
            .prefix(
                "unshare",
                "--mount",
                "sh",
                "-c",
                hide,
                Files.createDirectory(dir.resolve("hidden")).toString())
            .start();
    assertRefused(b.attempt("disk", "expect", "none"), "none");
  }

  @AfterEach
  void undo() {
    undo.forEach(Runnable::run);
  }

  @AfterAll
  static void stop() throws Exception {
    for (AutoCloseable process : new AutoCloseable[] {a, b, zookeeper}) {
      if (process != null) {
        process.close();
      }
    }
  }

  private static Path filled(String name, int pattern) {
    return Disks.filledImage(dir.resolve(name), pattern);
  }

  private String export(Path socket, Object... arguments) throws IOException {
    Path pidFile = Path.of(socket + ".pid");
    List<String> words =
        new ArrayList<>(
            List.of(Tools.find("nbdkit"), "-f", "-U", socket.toString(), "-P", pidFile.toString()));
    Arrays.stream(arguments).map(String::valueOf).forEach(words::add);
    Process server = new ProcessBuilder(words).start();
    undo.push(server::destroyForcibly);
    await().until(() -> Files.exists(pidFile));
    return "nbd+unix:///?socket=" + socket;
  }

  private Path loop(Path file) {
    String device = Tools.run("losetup", "-f", "--show", file).strip();
    undo.push(() -> Tools.run("losetup", "-d", device));
    return Path.of(device);
  }

  private static void point(Path link, Path device) throws IOException {
    Files.deleteIfExists(link);
    Files.createSymbolicLink(link, device);
  }

  private void discardAtTheEnd(String disk) {
    undo.push(() -> a.attempt("disk", "detach", disk, "--discard-dirty"));
  }

  @Test
  void dirtyDataFollowsItsDeviceWhenNamesSwap() throws IOException {
    Path mine = loop(filled("mine", 1));
    Path theirs = loop(filled("theirs", 7));
    Path name = dir.resolve("lv-one");
    Path other = dir.resolve("lv-two");
    point(name, mine);
    discardAtTheEnd("swapped");
    io(a.attach("swapped", name, HOLD_DIRTY), "write -P 2 0 1M");
    a.kill();
    point(name, theirs);
    point(other, mine);

    assertThat(Flashfleet.attemptHere("recover", "--flash", a.flash()).err()).contains("replaced");
    a.start();

    assertRefused(a.attempt("disk", "drain", "swapped"), "has been replaced", "--image PATH");
    a.cli("disk", "reopen", "swapped", "--image", other);
    Path overlay = dir.resolve("snapshot.qcow2");
    a.cli("disk", "snapshot", "swapped", "--overlay", overlay);
    assertThat(Tools.run("qemu-img", "info", "-U", overlay)).contains("backing file: lv-two");
    io(dir.resolve("mine"), "read -P 2 0 1M", "read -P 1 1M 3M");
    io(dir.resolve("theirs"), "read -P 7 0 4M");
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aWriteToADeviceFromThisHostIsNoticed(boolean isToItsFile) throws IOException {
    Path file = filled("written-" + isToItsFile, 1);
    Path device = loop(file);
    Path hook = PlainDomains.installHook(a, dir.resolve("hooks"));
    discardAtTheEnd("written");
    io(a.attach("written", device, HOLD_DIRTY), "write -P 2 0 1M");
    a.stop();

    Path domain =
        PlainDomains.write(
            dir.resolve("written.xml"), "written", PlainDomains.disk(device, "raw", ""));
    assertRefused(PlainDomains.call(hook, "prepare", domain), "must not open it directly");
    io(isToItsFile ? file : device, "write -P 7 0 64k");
    a.start();

    assertRefused(a.attempt("disk", "drain", "written"), "written by something else");
    io(device, "read -P 7 0 64k");
  }

  @Test
  void anExportHasOneOwnerUnderEverySpellingOfItsUri() throws IOException {
    Path socket = dir.resolve("one.sock");
    String uri = export(socket, "file", filled("one.raw", 1));
    String alias =
        "nbd+unix:///?socket=" + Files.createSymbolicLink(dir.resolve("alias.sock"), socket);
    io(a.attach("first", uri, HOLD_DIRTY), "write -P 2 0 1M");

    for (String spelling : List.of(uri, alias)) {
      assertRefused(
          b.attempt("disk", "attach", "second", "--image", spelling, "--format", "raw"),
          "already attached as disk first on agent a");
    }

    awaitNoClient(a, "first");
    a.cli("disk", "detach", "first");
    io(b.attach("second", alias), "read -P 2 0 1M");
    awaitNoClient(b, "second");
    b.cli("disk", "detach", "second");
  }

  @Test
  void aStoppedDiskDoesNotTakeBackAnImageThatWasAttachedWhileItsAgentWasDown() throws IOException {
    String uri = export(dir.resolve("left.sock"), "file", filled("left.raw", 1));
    discardAtTheEnd("left");
    a.attach("left", uri);
    a.cli("disk", "release", "left");
    await().until(() -> isCleanInZooKeeper(uri));
    a.stop();
    await()
        .until(
            () ->
                b.attempt("disk", "attach", "heir", "--image", uri, "--format", "raw").status()
                    == 0);
    undo.push(() -> b.attempt("disk", "detach", "heir", "--discard-dirty"));

    a.start();

    await().until(() -> a.log().contains("disk left: agent b has since taken"));
    assertThat(attemptIo(a.nbdUri("left"), "read 0 4k").err()).contains("has since taken");
    io(b.nbdUri("heir"), "write -P 2 0 64k");
  }

  private static boolean isCleanInZooKeeper(String image) throws IOException {
    String key = ImageBackend.at(image).examine().identity().key();
    return RegistryAddress.read(a.stateDir())
        .use(registry -> !new RegisteredClaims(registry).findLive(key).claim().dirty());
  }

  @Test
  void aFileInAClosedDirectoryIsClaimedInZooKeeper() throws IOException {
    Path closed = Files.createDirectory(dir.resolve("closed"));
    Path image = filled("closed/vm.raw", 1);
    Tools.require(Tools.attempt("chattr", "+i", closed).status() == 0, "immutable directories");
    undo.push(() -> Tools.run("chattr", "-i", closed));
    Path hookOnB = PlainDomains.installHook(b, dir.resolve("hooks-of-b"));
    Path domain =
        PlainDomains.write(
            dir.resolve("closed.xml"), "closed", PlainDomains.disk(image, "raw", ""));
    Path config =
        Files.writeString(
            dir.resolve("agent.yaml"),
            "image-root: [%s, %s]\nadmin-socket: none.sock\n".formatted(closed, dir));

    assertThat(
            a.attempt(
                    "disk",
                    "attach",
                    "closed",
                    "--image",
                    image,
                    "--format",
                    "raw",
                    "--mode",
                    "write-back",
                    "--cleaning",
                    "off")
                .err())
        .contains("the claim is in ZooKeeper");
    io(a.nbdUri("closed"), "write -P 2 0 64k");
    a.kill();

    assertRefused(
        b.attempt("disk", "attach", "other", "--image", image, "--format", "raw"),
        "agent a may hold dirty data",
        "recover");
    assertRefused(PlainDomains.call(hookOnB, "prepare", domain), "must not open it directly");
    assertThat(Flashfleet.attemptHere("doctor", "--agent-config", config).out())
        .contains(closed + " cannot be written", dir + " takes claims");
    Flashfleet.attemptHere("recover", "--flash", a.flash());
    PlainDomains.succeed(hookOnB, "prepare", domain);
    io(b.attach("other", image), "read -P 2 0 64k", "write -P 3 0 64k");

    a.start();
    assertRefused(
        a.attempt("disk", "drain", "closed"), "written by something else|has since taken");
    a.cli("disk", "detach", "closed", "--discard-dirty");
    io(b.nbdUri("other"), "read -P 3 0 64k");
  }

  @Test
  void aDiskStaysWhereItsExportCanBeReached() throws IOException {
    String uri = export(dir.resolve("hidden/far.sock"), "file", filled("far.raw", 1));
    io(a.attach("far", uri, HOLD_DIRTY), "write -P 2 0 1M");
    awaitNoClient(a, "far");

    assertRefused(a.attempt("disk", "move", "far", "--to", "b"), "cannot reach", "far.sock");

    assertThat(a.disk("far").getState()).isEqualTo(Disk.State.STATE_OWNED);
    a.cli("disk", "detach", "far");
    io(uri, "read -P 2 0 1M");
  }

  @ParameterizedTest
  @ValueSource(strings = {"none", "emulate"})
  void aDiscardOverDirtyBlocksAllocatesNextToNothing(String zeroing) throws IOException {
    Path file = dir.resolve("sparse-" + zeroing);
    Tools.run("truncate", "-s", "128M", file);
    String uri =
        a.attach(
            "sparse",
            export(Path.of(file + ".sock"), "--filter=nozero", "file", file, "zeromode=" + zeroing),
            HOLD_DIRTY);

    Tools.run(
        "qemu-io",
        "-f",
        "raw",
        "-d",
        "unmap",
        uri,
        "-c",
        "write 4M 4k",
        "-c",
        "write 90M 4k",
        "-c",
        "discard 0 128M",
        "-c",
        "read -P 0 4M 4k");

    awaitNoClient(a, "sparse");
    a.cli("disk", "detach", "sparse");
    assertThat(Long.parseLong(Tools.run("stat", "-c", "%b", file).strip()) * 512)
        .isLessThan(1 << 20);
  }
}
