package io.flashfleet.cli.packaging;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cli.Main;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.GetStatusRequest;
import io.flashfleet.v1.ListDisksRequest;
import io.grpc.ManagedChannel;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.TimeUnit;

/** Fails if removing the package would strand dirty data, or take a disk from its guest. */
final class RemovalCheck {
  private RemovalCheck() {}

  /** The argument is the agent's config file. */
  static void main(String[] args) {
    List<String> obstacles;
    try {
      obstacles = obstacles(Path.of(args[0]));
    } catch (IOException | StatusRuntimeException e) {
      obstacles = List.of("cannot tell whether data is dirty: " + Failures.describe(e));
    }
    obstacles.forEach(obstacle -> System.err.println("flashfleet: " + obstacle));
    if (!obstacles.isEmpty()) {
      System.err.println("To remove the package all the same, set FLASHFLEET_FORCE_REMOVE=1.");
    }
    System.exit(obstacles.isEmpty() ? 0 : 1);
  }

  private static List<String> obstacles(Path config) throws IOException {
    // A new installation's config names no flash, so a dummy one keeps the check from failing.
    JsonNode settings =
        settings(Files.exists(config) ? config : Path.of("/dev/null"), "--flash=unknown");
    try {
      return askAgent(Path.of(settings.path("admin-socket").asText()));
    } catch (StatusRuntimeException e) {
      if (e.getStatus().getCode() != Status.Code.UNAVAILABLE) {
        throw e;
      }
    }
    if (!Files.exists(Path.of(settings.path("state-dir").asText(), "agent.lock"))) {
      return List.of();
    }
    return readFlash(Path.of(settings(config).path("flash").asText()));
  }

  private static JsonNode settings(Path config, String... flags) throws IOException {
    List<String> words = new ArrayList<>(List.of("agent", "--check", "--config=" + config));
    words.addAll(List.of(flags));
    StringWriter out = new StringWriter();
    StringWriter err = new StringWriter();
    if (Main.run(new PrintWriter(out), new PrintWriter(err), words.toArray(String[]::new)) != 0) {
      throw new IOException("mend " + config + " first.\n" + err.toString().strip());
    }
    return Json.mapper().readTree(out.toString());
  }

  private static List<String> askAgent(Path socket) throws IOException {
    ManagedChannel channel = Channels.open(new Endpoint.Unix(socket), Security.insecure());
    try {
      var agent = AdminGrpc.newBlockingStub(channel).withDeadlineAfter(1, TimeUnit.MINUTES);
      List<String> obstacles = new ArrayList<>();
      for (Disk disk : agent.listDisks(ListDisksRequest.getDefaultInstance()).getDisksList()) {
        String name = disk.getName();
        if (disk.getClients() > 0 || RunningVms.beside(socket).userOf(name).isPresent()) {
          obstacles.add("disk " + name + " is in use. Stop or migrate its VM.");
        } else if (disk.getDirtyBytes() > 0 || disk.getRemoteDirtyBytes() > 0) {
          obstacles.add(
              "disk %s has dirty data. On its owner, run: flashfleet disk drain %s"
                  .formatted(name, name));
        }
      }
      long dirtyBytes = agent.getStatus(GetStatusRequest.getDefaultInstance()).getDirtyBytes();
      if (obstacles.isEmpty() && dirtyBytes > 0) {
        obstacles.add(Sizes.format(dirtyBytes) + " on flash is dirty. See: flashfleet status");
      }
      return obstacles;
    } finally {
      channel.shutdownNow();
    }
  }

  private static List<String> readFlash(Path flash) throws IOException {
    try (FlashCache cache = FlashCache.openExisting(flash)) {
      long dirtyBytes = cache.layers().stream().mapToLong(layer -> layer.dirtyBytes()).sum();
      return dirtyBytes == 0
          ? List.of()
          : List.of(
              "%s on flash is dirty. Run: flashfleet recover --flash %s"
                  .formatted(Sizes.format(dirtyBytes), flash));
    }
  }
}
