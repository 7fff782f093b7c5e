package io.flashfleet.chaos.soak;

import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.chaos.soak.Step.Moment;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.util.List;
import java.util.Random;
import java.util.function.Consumer;

/** A step's activity, in the order of QEMU and the libvirt hook, or of an operator. */
final class Moves {
  private static final List<String> STRATEGIES =
      List.of("working-set", "working-set", "dirty", "drain");

  private final Site site;
  private final Operator operator;
  private final List<Load> loads;
  private final Tally tally;
  private final Scene scene;
  private final Strike strike;
  private final Load load;
  private final TestDisk disk;
  private final Random random;

  Moves(Site site, List<Load> loads, Tally tally, Scene scene) {
    this.site = site;
    this.loads = loads;
    this.tally = tally;
    this.scene = scene;
    operator = new Operator(site);
    strike = new Strike(site, loads, tally, scene);
    load = scene.load();
    disk = load.disk;
    random = scene.random("activity");
  }

  void run() throws IOException {
    switch (scene.step().activity()) {
      case PLAIN_IO -> strike.reach(Moment.START);
      case MIGRATION -> migrate(scene.destination(), strike::reach);
      case ONWARD_MIGRATION -> {
        migrate(scene.third(), _ -> {});
        migrate(scene.destination(), strike::reach);
      }
      case CANCELLED_MIGRATION -> {
        expect(scene.destination(), strike::reach).close();
        operator.insist(scene.destination(), "release", disk);
      }
      case TAKEOVER -> takeOver();
    }
    strike.awaitHealing();
  }

  /** Returns the connection of the destination's QEMU. */
  private NbdConnection expect(Node destination, Consumer<Moment> reach) {
    String strategy = STRATEGIES.get(random.nextInt(STRATEGIES.size()));
    // The limit makes copies arrive late, among the guest's writes.
    String rate = random.nextInt(3) == 0 ? "0" : "2M";
    reach.accept(Moment.START);
    operator.insist(destination, "expect", disk, "--strategy", strategy, "--rate", rate);
    NbdConnection connection = new NbdConnection(destination, disk);
    site.waits.retry("a read through " + destination, () -> load.peekThrough(connection));
    reach.accept(Moment.PREPARED);
    site.waits.pass(random.nextInt(500));
    return connection;
  }

  private void migrate(Node destination, Consumer<Moment> reach) {
    Node source = load.host();
    List<NbdConnection> former;
    try (NbdConnection _ = expect(destination, reach)) {
      former = load.switchTo(destination, () -> reach.accept(Moment.SWITCH));
    }
    // Either the release or the guest's first write may be what hands the disk over.
    if (random.nextBoolean()) {
      operator.insist(source, "release", disk);
    }
    load.awaitWrites(1);
    former.forEach(connection -> load.assertCannotWrite(connection, source));
    reach.accept(Moment.AFTER);
    operator.insist(source, "release", disk);
    tally.count("migrations");
  }

  private void takeOver() throws IOException {
    Node owner = scene.owner();
    Node heir = scene.destination();
    loads.stream().filter(other -> other.host().equals(owner)).forEach(operator::awaitProtection);
    if (scene.step().fault() == Fault.PAUSE) {
      site.signal(owner, "STOP");
      assertRefused("its owner is only paused");
    }
    site.end(owner, "KILL");
    load.shutDown();
    load.losePower();
    site.storage().assertNotCorrupt(disk);
    boolean losesData = disk.writesBack() && !disk.isReplicated();
    if (losesData) {
      assertRefused("its dirty data has no replica");
      load.oracle.discarded();
      tally.count("discards");
    }
    strike.reach(Moment.PREPARED);
    strike.reach(Moment.SWITCH);
    if (losesData) {
      operator.insist(heir, "takeover", disk, "--discard-dirty");
    } else {
      operator.insist(heir, "takeover", disk);
    }
    load.bootOn(heir);
    load.awaitWrites(1);
    strike.reach(Moment.AFTER);
    strike.awaitHealing();
    bringBack(owner, heir);
    tally.count("takeovers");
  }

  private void assertRefused(String reason) {
    Tools.Result result = operator.attempt(scene.destination(), "takeover", disk);
    if (result.status() == 0) {
      throw new Violation(disk + " was taken over although " + reason);
    }
  }

  /**
   * In the worst case the old owner returns alone, while the heir is down: then neither the image's
   * lock nor anybody's word tells it that the disk has gone.
   */
  private void bringBack(Node owner, Node heir) {
    // Rot in a block that is not yet synced, followed by a crash, looks like a torn write.
    boolean isWorstCase =
        scene.step().fault() != Fault.CORRUPT_FLASH && scene.step().holdMs() % 2 == 0;
    if (isWorstCase) {
      site.end(heir, "KILL");
      site.cut(List.of(owner), site.all());
    }
    site.start(List.of(owner));
    load.assertCannotWrite(new NbdConnection(owner, disk), owner);
    site.reconnectAll();
    site.start(List.of(heir));
  }
}
