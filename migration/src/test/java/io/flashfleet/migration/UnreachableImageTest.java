package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.migration.state.Claim;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Objects;
import java.util.UUID;
import org.junit.jupiter.api.Test;

/** Storage that fails one look at an image, and answers the next, has not said "no claim". */
class UnreachableImageTest extends ReplicaWorlds {
  private interface Work {
    void run() throws IOException;
  }

  @Test
  void theOnlyReplicaOfALostOwnerIsKept() throws IOException {
    World world = boot(0, 1);
    SimulatedHost keeper = keeper(world);
    lose(world.a);
    world.sleep(Duration.ofMinutes(1).toNanos());

    whileStatFails(keeper::step);

    assertThat(keeper.host.replicaBytes()).isPositive();
    takeOver(keeper, TakeoverOptions.DEFAULTS);
    world.guest.startOn(keeper);
    world.guest.readAll();
  }

  @Test
  void aClaimIsNeitherPassedOverNorLeftUnwritten() throws IOException {
    boot(0, 0);
    String path = image.toString();
    Claim claim = Objects.requireNonNull(Claim.read(path));

    whileStatFails(
        () -> {
          assertThatThrownBy(() -> Claim.verify(path, UUID.randomUUID(), 1))
              .hasMessageContaining("cannot reach " + path)
              .hasMessageNotContaining("delete");
          assertThatThrownBy(() -> Claim.isPossible(path)).hasMessageContaining(path);
          assertThatThrownBy(() -> claim.write(path)).hasMessageContaining(path);
        });
  }

  /** A loop of links stands for the EIO or ESTALE of a mount in trouble. */
  private static void whileStatFails(Work work) throws IOException {
    Path aside = Files.move(image, image.resolveSibling("aside"));
    try {
      Files.createSymbolicLink(image, image);
      work.run();
    } finally {
      Files.deleteIfExists(image);
      Files.move(aside, image);
    }
  }
}
