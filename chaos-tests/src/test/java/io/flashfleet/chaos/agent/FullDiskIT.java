package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A real file system of 8 MiB, mounted where only the agent sees it. */
class FullDiskIT {
  @TempDir Path dir;
  private Path small;
  private List<String> withSmallFileSystem;

  @BeforeEach
  void prepare() throws IOException {
    Tools.require(Tools.attempt("unshare", "-m", "true").status() == 0, "mount namespaces");
    small = Files.createDirectory(dir.resolve("small")).toRealPath();
    String script = "mount -t tmpfs -o size=8m none \"$0\" && exec \"$@\"";
    withSmallFileSystem = List.of("unshare", "-m", "sh", "-c", script, small.toString());
  }

  @Test
  void aFullBackendIsReportedAndLosesNothing() throws IOException {
    try (AgentProcess agent = AgentProcess.in(dir, "a").prefix(withSmallFileSystem).start()) {
      Path inside = Path.of("/proc/" + agent.pid() + "/root" + small);
      Path ballast = Files.write(inside.resolve("ballast"), new byte[7 << 20]);
      for (String name : List.of("back", "through")) {
        try (RandomAccessFile sparse = new RandomAccessFile(inside.resolve(name).toFile(), "rw")) {
          sparse.setLength(4 << 20);
        }
      }
      String back = agent.attach("back", small.resolve("back"), HOLD_DIRTY);
      String through = agent.attach("through", small.resolve("through"));
      String other = agent.attach("other", randomImage(dir.resolve("other.raw"), 1), HOLD_DIRTY);

      io(back, "write -P 1 0 4M");
      assertRefused(agent.attempt("disk", "drain", "back"), "space");
      Disks.awaitNoClient(agent, "back");
      assertRefused(agent.attempt("disk", "detach", "back"), "space");
      assertThat(Disks.attemptIo(through, "write 0 2M").out()).contains("No space left");
      io(back, "read -P 1 0 4M");
      io(other, "write -P 2 0 1M", "read -P 2 0 1M");
      agent.cli("disk", "drain", "other");

      Files.delete(ballast);
      io(through, "write -P 3 0 2M", "read -P 3 0 2M");
      Disks.awaitNoClient(agent, "back");
      agent.cli("disk", "detach", "back");
      io(inside.resolve("back"), "read -P 1 0 4M");
    }
  }

  @Test
  void flashThatDoesNotFitIsRefusedAtTheStart() {
    AgentProcess agent =
        AgentProcess.in(dir, "a")
            .flags("--flash", small.resolve("flash"), "--flash-io", "buffered");
    Stream<Object> launcher =
        Stream.concat(withSmallFileSystem.stream(), Stream.of(Flashfleet.launcher()));
    assertRefused(
        Tools.attempt(Stream.concat(launcher, Stream.of(agent.arguments())).toArray()),
        "small/flash",
        "space");
  }
}
