package io.flashfleet.chaos.soak;

import io.flashfleet.chaos.soak.Step.Activity;
import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.chaos.soak.Step.Moment;
import io.flashfleet.chaos.soak.Step.Target;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.CleanupMode;
import org.junit.jupiter.api.io.TempDir;

/** The short schedule. It runs in containers, or outside CI as processes if there is no engine. */
class ChaosIT {
  private final long seed = Long.getLong("chaos.seed", 1);
  private final Random random = new Random(seed);

  @Test
  void noFaultBreaksAPromise(@TempDir(cleanup = CleanupMode.ON_SUCCESS) Path directory)
      throws IOException {
    Stream<Step> steps =
        Stream.of(
            plain(Fault.CONTROL_PLANE_DOWN, TestDisk.RAW_REPLICA),
            migration(Fault.KILL, Target.DESTINATION, TestDisk.QCOW2_REPLICA, Moment.SWITCH),
            migration(Fault.ONE_WAY_PARTITION, Target.OWNER, TestDisk.RAW_BACK, Moment.AFTER),
            plain(Fault.POWER_CUT, TestDisk.RAW_BACK),
            migration(Fault.BACKEND_OUTAGE, Target.OWNER, TestDisk.NBD_BACK, Moment.PREPARED),
            migration(Fault.PAUSE, Target.OWNER, TestDisk.QCOW2_THROUGH, Moment.SWITCH),
            plain(Fault.CORRUPT_FLASH, TestDisk.RAW_BACK),
            takeover(Fault.FULL_FLASH, TestDisk.QCOW2_REPLICA),
            plain(Fault.WIPED_FLASH, TestDisk.RAW_BACK));
    new Run(directory, seed).play(cluster(), Product.built(), steps);
  }

  /** Containers, unless processes are asked for, or there is no engine and this is not CI. */
  static Cluster.Factory cluster() {
    boolean hasEngine =
        Stream.of((System.getenv("PATH") + ":/usr/sbin").split(":"))
            .anyMatch(directory -> Files.isExecutable(Path.of(directory, "dockerd")));
    boolean needsEngine = "true".equals(System.getenv("CI"));
    boolean inContainers = !Boolean.getBoolean("chaos.processes") && (hasEngine || needsEngine);
    System.out.println("The daemons run " + (inContainers ? "in containers" : "as processes"));
    return inContainers ? ContainerCluster.FACTORY : ProcessCluster.FACTORY;
  }

  private Step plain(Fault fault, TestDisk disk) {
    return step(fault, Target.OWNER, Activity.PLAIN_IO, disk, Moment.START);
  }

  private Step migration(Fault fault, Target target, TestDisk disk, Moment moment) {
    return step(fault, target, Activity.MIGRATION, disk, moment);
  }

  private Step takeover(Fault fault, TestDisk disk) {
    return step(fault, Target.DESTINATION, Activity.TAKEOVER, disk, Moment.SWITCH);
  }

  private Step step(Fault fault, Target target, Activity activity, TestDisk disk, Moment moment) {
    return new Step(fault, target, activity, disk, moment, 500, random.nextLong());
  }
}
