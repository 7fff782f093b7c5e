package io.flashfleet.cli.libvirt;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.GetStatusRequest;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A mixin for the NBD socket's path, which tells the agent's disks from others in domain XML. */
final class SocketFlag {
  private static final int DEADLINE_SECONDS = 30;

  @Option(
      names = "--socket",
      paramLabel = "PATH",
      description = "The agent's NBD socket, as QEMU sees it. Default: ask the agent.")
  @Nullable Path given;

  Path resolve(AdminGrpc.AdminBlockingStub agent) {
    if (given != null) {
      return given.toAbsolutePath().normalize();
    }
    return Path.of(
        agent
            .withDeadlineAfter(DEADLINE_SECONDS, TimeUnit.SECONDS)
            .getStatus(GetStatusRequest.getDefaultInstance())
            .getNbdSocket());
  }
}
