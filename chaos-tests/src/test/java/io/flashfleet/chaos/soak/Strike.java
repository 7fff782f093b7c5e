package io.flashfleet.chaos.soak;

import io.flashfleet.chaos.soak.Step.Activity;
import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.chaos.soak.Step.Moment;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.stream.Stream;

/** A step's fault: it strikes at its moment, lasts its time, and is healed. */
final class Strike {
  /** In a race, each side starts up to this late. */
  private static final int RACE_MS = 50;

  private final Site site;
  private final Waits waits;
  private final Operator operator;
  private final List<Load> loads;
  private final Tally tally;
  private final Scene scene;
  private final Step step;
  private final Node victim;
  private final Random random;
  private final CompletableFuture<Void> struck = new CompletableFuture<>();
  private CompletableFuture<Void> healed;

  Strike(Site site, List<Load> loads, Tally tally, Scene scene) {
    this.site = site;
    this.loads = loads;
    this.tally = tally;
    this.scene = scene;
    waits = site.waits;
    operator = new Operator(site);
    step = scene.step();
    victim = scene.victim();
    random = scene.random("fault");
  }

  /** Lets the fault loose, if this is its moment. The caller goes on while it lasts. */
  void reach(Moment moment) {
    if (moment != step.moment() || healed != null) {
      return;
    }
    healed = waits.spawn("fault", this::run);
    if (step.fault() == Fault.WIPED_FLASH) {
      // What a wipe may lose depends on who owns the disk, so that must not change meanwhile.
      awaitHealing();
    } else if (isRace()) {
      waits.pass(scene.random("race").nextInt(RACE_MS));
    } else {
      waits.join("the fault to strike", struck);
    }
  }

  /** A power cut waits for the guest's requests, so it cannot race with a forwarded read. */
  private boolean isRace() {
    return step.moment() == Moment.SWITCH
        || (step.moment() == Moment.START && step.fault() != Fault.POWER_CUT);
  }

  void awaitHealing() {
    waits.join("the fault", healed);
  }

  private void run() throws IOException {
    waits.pass(random.nextInt(RACE_MS));
    switch (step.fault()) {
      case KILL, POWER_CUT -> kill();
      case PAUSE -> pause(victim);
      case PARTITION -> isolate(victim, site.all(), step.holdMs());
      case ONE_WAY_PARTITION -> cutOneWay();
      case SESSION_EXPIRY -> isolate(victim, site.zookeepers, Site.SESSION_MS + 4 * Site.TICK_MS);
      case WIPED_FLASH -> wipeFlash();
      case FULL_FLASH -> fillFlash();
      case CORRUPT_FLASH -> {
        site.flash(victim).corrupt(random);
        hold();
      }
      case BACKEND_OUTAGE -> {
        site.storage().killServer();
        hold();
        site.storage().startServer();
      }
      case REPLACED_IMAGE -> replaceImage();
      case ROLLING_RESTART -> restartInTurn();
      case QUORUM_LOSS -> stopControl(shuffled(site.zookeepers).subList(0, 2));
      case CONTROL_NODE_TROUBLE -> troubleControlNode();
      case CONTROL_PLANE_DOWN -> stopControl(controlPlane());
    }
  }

  private void hold() {
    hold(step.holdMs());
  }

  private void hold(int millis) {
    struck.complete(null);
    waits.pass(millis);
  }

  private List<Load> loadsOn(Node agent) {
    return loads.stream().filter(load -> load.host().equals(agent)).toList();
  }

  private List<Node> controlPlane() {
    return Stream.concat(site.zookeepers.stream(), site.coordinators.stream()).toList();
  }

  private List<Node> shuffled(List<Node> nodes) {
    List<Node> copy = new ArrayList<>(nodes);
    Collections.shuffle(copy, random);
    return copy;
  }

  private void kill() throws IOException {
    site.end(victim, "KILL");
    if (step.fault() == Fault.POWER_CUT) {
      site.flash(victim).cutPower();
      for (Load load : loadsOn(victim)) {
        load.losePower();
      }
    }
    for (Load load : loadsOn(victim)) {
      if (load != scene.load() || step.activity() == Activity.PLAIN_IO) {
        site.storage().assertNotCorrupt(load.disk);
      }
    }
    hold();
    site.start(List.of(victim));
  }

  private void pause(Node node) {
    site.signal(node, "STOP");
    hold();
    site.signal(node, "CONT");
  }

  private void isolate(Node node, List<Node> from, int millis) {
    site.cut(List.of(node), from);
    site.cut(from, List.of(node));
    hold(millis);
    site.reconnectAll();
  }

  private void cutOneWay() {
    if (random.nextBoolean()) {
      site.cut(List.of(victim), site.all());
    } else {
      site.cut(site.all(), List.of(victim));
    }
    hold();
    site.reconnectAll();
  }

  private void restartInTurn() {
    struck.complete(null);
    List<Node> others = random.nextInt(3) == 0 ? controlPlane() : List.of();
    for (Node node : shuffled(Stream.concat(site.agents.stream(), others.stream()).toList())) {
      if (site.isRunning(node)) {
        site.end(node, "TERM");
        site.start(List.of(node));
      }
    }
  }

  private void troubleControlNode() {
    Node node = shuffled(controlPlane()).getFirst();
    switch (random.nextInt(3)) {
      case 0 -> pause(node);
      case 1 -> isolate(node, site.all(), step.holdMs());
      default -> stopControl(List.of(node));
    }
  }

  /** Every guest with a live agent must go on, without one error, while these nodes are dead. */
  private void stopControl(List<Node> nodes) {
    List<Load> running =
        loads.stream()
            .filter(load -> step.activity() != Activity.TAKEOVER || isBystander(load))
            .toList();
    long errors = running.stream().mapToLong(load -> load.errors.get()).sum();
    site.kill(nodes);
    hold();
    if (step.fault() == Fault.CONTROL_PLANE_DOWN && step.activity() == Activity.PLAIN_IO) {
      site.end(victim, "KILL");
      site.start(List.of(victim));
    }
    running.forEach(load -> load.awaitWrites(5));
    if (running.stream().mapToLong(load -> load.errors.get()).sum() > errors) {
      throw new Violation("guests saw errors while only " + nodes + " were down");
    }
    site.start(nodes);
  }

  private boolean isBystander(Load load) {
    return load != scene.load() && !load.host().equals(scene.owner());
  }

  /** Writes more dirty data than the flash holds, to a disk of its own. */
  private void fillFlash() throws IOException {
    Path image = site.storage().directory.resolve("ballast");
    String uri = attachExtra(Files.write(image, new byte[LoopFlash.BYTES]));
    struck.complete(null);
    Tools.run("qemu-io", "-f", "raw", "-c", "write -P 90 0 " + LoopFlash.BYTES, uri);
    hold();
    operator.insist(victim, "detach", "ballast");
    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 90 0 " + LoopFlash.BYTES, image);
  }

  /**
   * Attaches a disk that is named after its image, and keeps every write dirty. Returns its URI.
   */
  private String attachExtra(Path image) {
    String options =
        "--format=raw --mode=write-back --cleaning=off --admit-after=0 --sequential-cutoff=0";
    Stream<Object> start = Stream.of("attach", image.getFileName(), "--image=" + image);
    operator.insist(victim, Stream.concat(start, Stream.of(options.split(" "))).toArray());
    return "nbd+unix:///" + image.getFileName() + "?socket=" + victim.nbdSocket();
  }

  /** Gives another file the name of an image that has dirty data, on a disk of its own. */
  private void replaceImage() throws IOException {
    Path image = Files.write(site.storage().directory.resolve("replaced"), new byte[1 << 20]);
    Tools.run("qemu-io", "-f", "raw", "-c", "write -P 91 0 1M", attachExtra(image));
    Path aside =
        Files.move(image, image.resolveSibling("aside"), StandardCopyOption.REPLACE_EXISTING);
    Files.write(image, new byte[1 << 20]);
    hold();
    if (operator.attempt(victim, "drain", "replaced").status() == 0) {
      throw new Violation(victim + " drained a disk whose image had been replaced");
    }
    operator.insist(victim, "reopen", "replaced", "--image=" + aside);
    operator.insist(victim, "detach", "replaced");
    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 91 0 1M", aside);
    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 0 0 1M", image);
  }

  private void wipeFlash() throws IOException {
    List<Load> owned = loadsOn(victim);
    if (site.isRunning(victim)) {
      owned.forEach(operator::awaitProtection);
      site.end(victim, "KILL");
    }
    site.flash(victim).wipe();
    for (Load load : owned) {
      if (load.disk.isReplicated()) {
        load.losePower();
      }
    }
    site.start(List.of(victim));
    hold();
    for (Load load : owned) {
      if (load.disk.isReplicated()) {
        operator.insist(victim, "takeover", load.disk);
        tally.count("takeovers");
      } else if (load.disk.writesBack()) {
        discardFailed(load);
      }
    }
    boolean wasLender = victim.equals(scene.owner()) && step.activity() == Activity.MIGRATION;
    if (wasLender && operator.show(scene.load()).getRemoteDirtyBytes() > 0) {
      operator.discard(scene.load());
      tally.count("discards");
    }
  }

  private void discardFailed(Load load) throws IOException {
    if (operator.show(load).getState() != Disk.State.STATE_FAILED) {
      throw new Violation(victim + " serves " + load.disk + " without its dirty data");
    }
    operator.discard(load);
    tally.count("discards");
  }
}
