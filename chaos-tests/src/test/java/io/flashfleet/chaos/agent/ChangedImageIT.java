package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.attemptIo;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.DaemonProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Operators delete, restore, replace and rename image files without a word to the agent. */
@Timeout(180)
class ChangedImageIT {
  private static final Object[] CACHE_ALL = {"--admit-after", 0, "--sequential-cutoff", 0};

  @TempDir static Path dir;
  private static AgentProcess agent;
  private static Path hook;

  @BeforeAll
  static void start() {
    agent = AgentProcess.in(dir, "a").start();
    hook = PlainDomains.installHook(agent, dir.resolve("hooks"));
  }

  @AfterAll
  static void stop() {
    agent.close();
  }

  private static Path filled(String name, int pattern) {
    return Disks.filledImage(dir.resolve(name), pattern);
  }

  private static Path domainOn(String name, Path image, String format) throws IOException {
    return PlainDomains.write(
        dir.resolve(name + ".xml"), name, PlainDomains.disk(image, format, ""));
  }

  /** Attaches a disk of 1s, whose first mebibyte is 2s on flash alone. */
  private static String attachDirty(String disk, Path image) {
    String uri = agent.attach(disk, image, HOLD_DIRTY);
    io(uri, "write -P 2 0 1M", "read 1M 3M");
    awaitNoClient(agent, disk);
    return uri;
  }

  private static String awaitProblem(String disk) {
    await().until(() -> agent.disk(disk).getState() == Disk.State.STATE_FAILED);
    return agent.disk(disk).getProblem();
  }

  @Test
  void aNewVmAtTheOldPathReadsItsOwnImage() throws IOException {
    Path image = filled("reborn.raw", 1);
    Path domain = PlainDomains.enable(agent, domainOn("reborn", image, "raw"), HOLD_DIRTY);
    String uri = agent.nbdUri("reborn-vda");
    PlainDomains.succeed(hook, "prepare", domain);
    io(uri, "write -P 2 0 1M", "read 0 4M");
    PlainDomains.succeed(hook, "release", domain);
    await().until(() -> agent.disk("reborn-vda").getHandedBack());

    Files.delete(image);
    filled("reborn.raw", 7);
    PlainDomains.enable(agent, domainOn("reborn", image, "raw"));
    PlainDomains.succeed(hook, "prepare", domain);

    io(uri, "read -P 7 0 4M");
  }

  @Test
  void aRunningGuestIsNotSwitchedToANewFileByARestart() throws IOException {
    Path image = filled("running.raw", 1);
    Path domain = PlainDomains.enable(agent, domainOn("running", image, "raw"), CACHE_ALL);
    PlainDomains.succeed(hook, "prepare", domain);
    String uri = agent.nbdUri("running-vda");
    io(uri, "read -P 1 0 1M");
    agent.stop();
    Files.move(filled("next.raw", 7), image, StandardCopyOption.REPLACE_EXISTING);
    agent.start();

    assertThat(attemptIo(uri, "read 0 4k").err()).contains("has been replaced", "stop its VM");
    assertRefused(agent.attempt("disk", "reopen", "running-vda", "--discard-dirty"), "in use");

    PlainDomains.succeed(hook, "release", domain);
    PlainDomains.succeed(hook, "prepare", domain);
    io(uri, "read -P 7 0 4M");
  }

  @Test
  void aRestoreOverAnUnusedDiskIsWhatTheNextClientReads() {
    Path image = filled("restored.raw", 1);
    Path backup = filled("backup.raw", 7);
    String uri = agent.attach("restored", image, CACHE_ALL);
    io(uri, "write -P 2 0 1M", "read 0 4M");
    awaitNoClient(agent, "restored");

    Tools.run("cp", backup, image);

    io(uri, "read -P 7 0 4M");
  }

  @Test
  void dirtyDataNeverGoesToAnUnlinkedFile() {
    Path image = filled("unlinked.raw", 1);
    attachDirty("unlinked", image);
    Tools.run("mv", filled("newcomer.raw", 7), image);

    Tools.Result refusal = agent.attempt("disk", "detach", "unlinked");

    assertRefused(refusal, "has been replaced", "1048576 dirty bytes");
    Matcher remedy = Pattern.compile("`cp (\\S+) COPY`").matcher(refusal.err());
    assertThat(remedy.find()).as(refusal.err()).isTrue();
    Path saved = dir.resolve("saved.raw");
    Tools.run("cp", remedy.group(1), saved);
    assertRefused(agent.attempt("disk", "reopen", "unlinked", "--image", saved), "--force");
    agent.cli("disk", "reopen", "unlinked", "--image", saved, "--force");
    agent.cli("disk", "detach", "unlinked");
    io(saved, "read -P 2 0 1M", "read -P 1 1M 3M");
    io(agent.attach("newcomer", image), "read -P 7 0 4M");
  }

  @Test
  void aRenamedImageKeepsItsDirtyDataAndItsClaim() {
    Path image = filled("renamed.raw", 1);
    String uri = attachDirty("renamed", image);
    Path aside = dir.resolve("aside.raw");
    Tools.run("mv", image, aside);
    filled("renamed.raw", 7);

    assertThat(awaitProblem("renamed")).contains("`disk reopen renamed --image " + aside + "`");
    assertThat(agent.attempt("status").out()).contains("has been replaced");
    assertRefused(
        agent.attempt("disk", "attach", "second", "--image", aside, "--format", "raw"),
        "dirty data",
        "as disk renamed");
    agent.cli("disk", "reopen", "renamed", "--image", aside);

    io(uri, "read -P 2 0 1M", "read -P 1 1M 3M");
    agent.cli("disk", "drain", "renamed");
    assertSame(uri, aside);
    io(image, "read -P 7 0 4M");
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aWriteWhileTheAgentWasDownIsNotOverwritten(boolean isKilled) throws IOException {
    String disk = "behind-" + isKilled;
    Path image = filled(disk + ".raw", 1);
    String uri = attachDirty(disk, image);
    if (isKilled) {
      agent.kill();
    } else {
      agent.stop();
    }

    assertRefused(
        PlainDomains.call(hook, "prepare", domainOn(disk, image, "raw")),
        "must not open it directly",
        "disk detach " + disk);
    io(image, "write -P 7 0 64k");
    assertThat(Flashfleet.attemptHere("recover", "--flash", agent.flash()).err())
        .contains(disk + " was not recovered", "written by something else");
    agent.start();

    assertThat(awaitProblem(disk)).contains("written by something else", "--discard-dirty");
    assertRefused(agent.attempt("disk", "drain", disk), "written by something else");
    assertThat(agent.disk(disk).getDirtyBytes()).isEqualTo(1 << 20);
    agent.cli("disk", "reopen", disk, "--discard-dirty");
    io(uri, "read -P 7 0 64k", "read -P 1 64k 4032k");
    awaitNoClient(agent, disk);
    agent.cli("disk", "detach", disk);
    PlainDomains.succeed(hook, "prepare", domainOn(disk, image, "raw"));
  }

  @Test
  void theHookSeesDirtyDataUnderAnOverlayAndUnderANewName() throws IOException {
    Path image = filled("below.raw", 1);
    attachDirty("below", image);
    Path overlay = dir.resolve("above.qcow2");
    Tools.run(
        "qemu-img", "create", "-u", "-f", "qcow2", "-b", "below.raw", "-F", "raw", overlay, "4M");
    Path link = Files.createLink(dir.resolve("hard-link.raw"), image);

    assertRefused(PlainDomains.call(hook, "prepare", domainOn("above", overlay, "qcow2")), "below");
    assertRefused(PlainDomains.call(hook, "migrate", domainOn("link", link, "raw")), "disk below");
  }

  @Test
  void aNewOwnerOrModeStrandsNothing() {
    Path image = filled("relabelled.raw", 1);
    String uri = attachDirty("relabelled", image);
    Tools.run("chmod", "600", image);
    io(uri, "read -P 2 0 1M");
    agent.kill();
    Tools.run("chown", System.getProperty("user.name"), image);
    agent.start();

    agent.cli("disk", "detach", "relabelled");

    io(image, "read -P 2 0 1M", "read -P 1 1M 3M");
  }

  @Test
  void aStoppedVmsImageIsTheOperators() throws IOException {
    Path base = filled("template.raw", 1);
    Path image = dir.resolve("stopped.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", base, "-F", "raw", image);
    Path domain = PlainDomains.enable(agent, domainOn("stopped", image, "qcow2"), HOLD_DIRTY);
    Tools.run("qemu-img", "check", image);
    runVm(domain, "write -P 2 0 1M", "read 0 4M");
    Path backup = dir.resolve("backup.qcow2");
    Tools.run("qemu-img", "convert", "-O", "qcow2", image, backup);

    agent.stop();
    agent.start();
    runVm(domain, "read -P 2 0 1M", "read -P 1 1M 3M");
    assertThat(agent.disk("stopped-vda").getReadMissBytes()).isZero();
    assertThat(agent.disk("stopped-vda").getReadHitBytes()).isEqualTo(4 << 20);

    Tools.run("qemu-img", "resize", image, "8M");
    runVm(domain, "write -P 3 6M 1M", "write -P 3 0 64k");
    Tools.run("qemu-img", "commit", image);
    runVm(domain, "read -P 3 6M 1M", "read -P 3 0 64k", "read -P 2 64k 960k");
    Tools.run("cp", backup, image);
    runVm(domain, "read -P 2 0 1M", "read -P 1 1M 3M");
    assertThat(agent.disk("stopped-vda").getSizeBytes()).isEqualTo(4 << 20);
  }

  private static void runVm(Path domain, String... commands) {
    PlainDomains.succeed(hook, "prepare", domain);
    io(agent.nbdUri("stopped-vda"), commands);
    PlainDomains.succeed(hook, "release", domain);
    await().until(() -> agent.disk("stopped-vda").getHandedBack());
  }

  @Test
  void enableRefusesABackingStoreThatTheHeaderDoesNotName() throws IOException {
    Path stated = filled("stated.raw", 7);
    Path image = dir.resolve("two-bases.qcow2");
    Tools.run(
        "qemu-img", "create", "-f", "qcow2", "-b", filled("header.raw", 1), "-F", "raw", image);
    String store =
        "<backingStore type='file'><format type='raw'/><source file='%s'/><backingStore/></backingStore>"
            .formatted(stated);
    Path none =
        PlainDomains.write(
            dir.resolve("none.xml"), "none", PlainDomains.disk(image, "qcow2", "<backingStore/>"));
    Path domain =
        PlainDomains.write(
            dir.resolve("bases.xml"), "bases", PlainDomains.disk(image, "qcow2", store));

    assertRefused(agent.attempt("libvirt", "enable", "--file", none), "has nothing below");
    Tools.Result refusal = agent.attempt("libvirt", "enable", "--file", domain);

    assertRefused(refusal, "stated.raw", "header.raw");
    Tools.run((Object[]) refusal.err().split("`", -1)[1].split(" ", -1));
    PlainDomains.enable(agent, domain);
    io(agent.nbdUri("bases-vda"), "read -P 7 0 4M");
  }

  @Test
  void aRelativeBaseIsTheOneThatQemuFindsOrIsRefused() throws IOException {
    Path real = Files.createDirectory(dir.resolve("real")).resolve("top.qcow2");
    Path link =
        Files.createSymbolicLink(
            Files.createDirectory(dir.resolve("links")).resolve("top.qcow2"), real);
    Tools.run("qemu-img", "create", "-u", "-f", "qcow2", "-b", "base.raw", "-F", "raw", real, "4M");
    Path besideLink = filled("links/base.raw", 7);
    io(agent.attach("linked", link, "--format", "qcow2"), "read -P 7 0 4M");
    awaitNoClient(agent, "linked");
    agent.cli("disk", "detach", "linked");

    filled("real/base.raw", 1);

    assertRefused(
        agent.attempt("disk", "attach", "linked", "--image", link, "--format", "qcow2"),
        "links/base.raw",
        "real/base.raw",
        "qemu-img rebase -u");
    assertRefused(Flashfleet.attemptHere("serve", link), "links/base.raw", "real/base.raw");
    Tools.run("qemu-img", "rebase", "-u", "-b", besideLink, "-F", "raw", real);
    io(agent.attach("linked", link, "--format", "qcow2"), "read -P 7 0 4M");
  }

  @Test
  void serveRefusesAChangedImageUntilItIsToldWhatToKeep() {
    Path image = filled("served.raw", 1);
    Path state = dir.resolve("serve");
    String uri = "nbd+unix:///served?socket=" + state.resolve("nbd.sock");
    List<Object> serve =
        new ArrayList<>(List.of("serve", image, "--state-dir", state, "--flash-size", "64M"));
    serve.addAll(List.of(HOLD_DIRTY));
    try (DaemonProcess _ =
        DaemonProcess.start(dir.resolve("serve.log"), List.of(), serve.toArray())) {
      io(uri, "write -P 2 0 1M");
    }
    Tools.run("cp", filled("served-backup.raw", 7), image);

    assertRefused(
        Flashfleet.attempt(serve.toArray()), "written by something else", "--discard-dirty");
    serve.add("--discard-dirty");
    try (DaemonProcess _ =
        DaemonProcess.start(dir.resolve("serve.log"), List.of(), serve.toArray())) {
      io(uri, "read -P 7 0 4M");
    }
  }
}
