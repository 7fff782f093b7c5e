package io.flashfleet.chaos.soak;

import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CancellationException;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.stream.Stream;

/** Plays a schedule on a new site, and demands a full recovery after each step. */
final class Run {
  /** In UTC, as in the daemons' logs. */
  private static final DateTimeFormatter TIME =
      DateTimeFormatter.ofPattern("HH:mm:ss.SSS").withZone(ZoneOffset.UTC);

  private final Path directory;
  private final long seed;
  private final Waits waits = new Waits();
  private final Site site;
  private final Operator operator;
  private final Tally tally = new Tally();
  private final List<Load> loads = new ArrayList<>();
  private final List<String> story = new CopyOnWriteArrayList<>();

  Run(Path directory, long seed) {
    this.directory = directory;
    this.seed = seed;
    site = new Site(directory, waits);
    operator = new Operator(site);
  }

  /** Prints a summary, or fails with the seed and the schedule so far. */
  void play(Cluster.Factory factory, Product product, Stream<Step> steps) throws IOException {
    try (site) {
      try {
        note("install the product, and start the daemons");
        site.open(factory, product);
        perform("attach the disks", this::boot);
        Instant start = Instant.now();
        int played = 0;
        for (Iterator<Step> next = steps.iterator(); next.hasNext(); ) {
          Scene scene = cast(next.next());
          String cast = "; owner %s, destination %s".formatted(scene.owner(), scene.destination());
          perform(++played + ". " + scene.step() + cast, () -> play(scene));
        }
        perform("ask the coordinators, detach, and judge the images", this::finish);
        System.out.printf(
            "Seed %d: %d faults in %d s. No promise was broken, and all recovered.%n%s",
            seed, played, Duration.between(start, Instant.now()).toSeconds(), tally);
      } catch (AssertionError e) {
        throw new AssertionError(
            "%s%nSeed %d. The logs are in %s. The schedule, up to the step that failed:%n%s"
                .formatted(e.getMessage(), seed, directory, String.join("\n", story)),
            e);
      } finally {
        waits.fail(new CancellationException("the run has ended"));
      }
    }
  }

  private Scene cast(Step step) {
    return Scene.of(step, loads.get(step.disk().ordinal()), site.agents);
  }

  private void note(String what) {
    story.add(TIME.format(Instant.now()) + "  " + what);
    System.out.println(story.getLast());
  }

  private void perform(String what, Waits.Work work) {
    note(what);
    waits.join(what, waits.spawn("step", work));
  }

  private void boot() throws IOException {
    awaitControlPlane();
    for (TestDisk disk : TestDisk.values()) {
      Node agent = site.agents.get(disk.ordinal() % site.agents.size());
      operator.attach(agent, disk);
      loads.add(new Load(disk, agent, waits, seed));
    }
    awaitRecovery();
  }

  private void play(Scene scene) throws IOException {
    Instant start = Instant.now();
    new Moves(site, loads, tally, scene).run();
    if (scene.step().fault() == Fault.CORRUPT_FLASH) {
      mendCorruption();
    }
    awaitRecovery();
    tally.countStep(scene.step(), Duration.between(start, Instant.now()));
  }

  /** Corruption may cost the dirty blocks that it struck, as errors, and nothing else. */
  private void mendCorruption() {
    long bad = 0;
    for (Load load : loads) {
      long own = load.overwriteBadBlocks();
      bad += own;
      if (bad > LoopFlash.BLOCKS_TO_CORRUPT || (own > 0 && !load.disk.writesBack())) {
        throw new Violation("corruption cost " + load.disk + " " + own + " blocks");
      }
      if (load.disk.isReplicated()) {
        // Damage to a replica would otherwise lie in wait for a later step's takeover.
        operator.insist(load.host(), "set", load.disk, "--replicas=0");
        operator.insist(load.host(), "set", load.disk, "--replicas=1");
      }
    }
    tally.add("corrupted dirty blocks, reported as errors", bad);
  }

  private void awaitRecovery() throws IOException {
    // Reading first means that wrong data is seen before anything overwrites it.
    waits.forAll("a read of each disk", loads, Load::sweep);
    awaitControlPlane();
    waits.retry("each disk to have one owner, and all its blocks", this::expectSettled);
    loads.forEach(operator::awaitProtection);
    waits.forAll("writes to each disk", loads, load -> load.awaitWrites(2));
    for (Node node : site.all()) {
      site.assertRunning(node);
      site.assertNoFailedAssertion(node);
    }
  }

  private void awaitControlPlane() {
    waits.retry(
        "the agents to reach ZooKeeper",
        () -> {
          for (Node agent : site.agents) {
            Waits.expect(operator.reachesZooKeeper(agent), agent + " does not");
          }
        });
    site.coordinators.forEach(site::awaitReady);
  }

  private void expectSettled() throws IOException {
    for (Node agent : site.agents) {
      List<Disk> disks = operator.disks(agent);
      for (Load load : loads) {
        Optional<Disk> disk = Operator.find(disks, load.disk);
        Disk.State state = disk.map(Disk::getState).orElse(Disk.State.STATE_MOVED);
        boolean isSettled =
            agent.equals(load.host())
                ? state == Disk.State.STATE_OWNED && disk.orElseThrow().getRemoteDirtyBytes() == 0
                : state == Disk.State.STATE_MOVED;
        Waits.expect(isSettled, agent + " says of " + load.disk + ": " + disk);
      }
    }
  }

  private void finish() throws IOException {
    for (Node coordinator : site.coordinators) {
      waits.retry(
          coordinator + " to see every agent",
          () -> {
            Tools.Result fleet = site.ask(coordinator, "fleet", "status", "--json");
            long reporting =
                fleet.out().lines().filter(l -> l.contains("\"reporting\": true")).count();
            Waits.expect(reporting == site.agents.size(), fleet);
          });
    }
    for (Load load : loads) {
      load.shutDown();
      operator.insist(load.host(), "detach", load.disk);
      site.storage().assertNotCorrupt(load.disk);
      load.oracle.read(0, site.storage().content(load.disk));
      tally.add("guest requests completed", load.requests.get());
      tally.add("guest requests that got an error", load.errors.get());
      tally.add("guest writes completed", load.writes.get());
      tally.add("sectors read and verified", load.oracle.sectorsJudged());
    }
  }
}
