package io.flashfleet.chaos.soak;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import io.flashfleet.chaos.soak.Step.Activity;
import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.chaos.soak.Step.Moment;
import io.flashfleet.chaos.soak.Step.Target;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import javax.tools.ToolProvider;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Shows that the suite catches the mistakes that it is there to find. Each is planted in a copy of
 * the source files, whose classes then come first on the daemons' class path. {@code bin/soak
 * --planted} runs this; its name keeps it out of an ordinary build.
 */
class PlantedFaults {
  @TempDir Path directory;

  @Test
  void catchesASkippedSync() throws IOException {
    String image = "backend.flushForGuest();";
    String both = image + "\n    disk.store.layers().sync(layer);";
    Product product = plant("cache", "cache/disk/DataPath.java", both, image);
    assertCaught(product, powerCuts(), "stale read");
  }

  @Test
  void catchesASkippedEpochCheck() throws IOException {
    // A takeover changes both the id and the epoch, and either is enough to stop the old owner.
    // It looks twice: when it opens the image, and in its upkeep.
    plant("migration", "migration/Upkeep.java", "takeover.isSuperseded()", "false");
    String check = "!claim.id.equals(id) || claim.epoch > epoch";
    Product product = plant("migration", "migration/state/Claim.java", check, "false");
    assertCaught(product, takeovers(), "two writers");
  }

  @Test
  void catchesALateCopyOverANewerWrite() throws IOException {
    Product product =
        plant("cache", "cache/disk/Adoption.java", "offered & ~batch.sectors(i)", "offered");
    assertCaught(product, migrations(), "stale read");
  }

  @Test
  void theSameStepsPassWithNothingPlanted() throws IOException {
    Stream<Step> steps = Stream.of(powerCuts(), takeovers(), migrations()).flatMap(some -> some);
    new Run(directory, 1).play(ChaosIT.cluster(), Product.built(), steps);
  }

  private static Stream<Step> powerCuts() {
    return steps(Fault.POWER_CUT, Target.OWNER, Activity.PLAIN_IO, TestDisk.RAW_BACK, Moment.START);
  }

  private static Stream<Step> takeovers() {
    return steps(Fault.KILL, Target.THIRD, Activity.TAKEOVER, TestDisk.QCOW2_THROUGH, Moment.AFTER);
  }

  private static Stream<Step> migrations() {
    return steps(Fault.PAUSE, Target.OWNER, Activity.MIGRATION, TestDisk.RAW_BACK, Moment.AFTER);
  }

  private static Stream<Step> steps(
      Fault fault, Target target, Activity activity, TestDisk disk, Moment moment) {
    return LongStream.range(0, 4)
        .mapToObj(seed -> new Step(fault, target, activity, disk, moment, 500, seed));
  }

  private Product plant(String module, String file, String right, String wrong) throws IOException {
    Path original = Path.of("..", module, "src/main/java/io/flashfleet", file);
    String source = Files.readString(original);
    assertThat(source).containsOnlyOnce(right);
    Path classes = Files.createDirectories(directory.resolve("planted"));
    Path copy =
        Files.writeString(classes.resolve(original.getFileName()), source.replace(right, wrong));
    String[] arguments = {
      "-proc:none", "-cp", Product.built().joined(), "-d", "" + classes, "" + copy
    };
    assertThat(ToolProvider.getSystemJavaCompiler().run(null, null, null, arguments)).isZero();
    return Product.built().patchedBy(classes);
  }

  private void assertCaught(Product product, Stream<Step> steps, String symptom) {
    Throwable caught =
        catchThrowable(() -> new Run(directory, 1).play(ChaosIT.cluster(), product, steps));
    assertThat(caught).hasCauseInstanceOf(Violation.class).hasMessageStartingWith(symptom);
    System.out.println("Caught: " + caught.getCause().getMessage());
  }
}
