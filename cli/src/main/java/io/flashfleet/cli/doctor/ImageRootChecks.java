package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Check.IMAGE_ROOT;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.storage.file.RootCheck;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.CheckImageRootsRequest;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;

/** Whether each image root gives what claims and locks need. */
final class ImageRootChecks {
  private ImageRootChecks() {}

  /** The agent tries them itself, since what counts is what its user may do. */
  static List<Finding> byAgent(AgentConnection connection) {
    try {
      ManagedChannel channel = connection.open();
      try {
        return findings(
            AdminGrpc.newBlockingStub(channel)
                .withDeadlineAfter(Duration.ofSeconds(30))
                .checkImageRoots(CheckImageRootsRequest.getDefaultInstance())
                .getRootsList()
                .stream()
                .map(
                    root ->
                        new RootCheck(
                            Path.of(root.getPath()),
                            root.getDetail(),
                            root.hasRemedy() ? root.getRemedy() : null,
                            root.getUnsafe()))
                .toList());
      } finally {
        channel.shutdownNow();
      }
    } catch (IOException | StatusRuntimeException e) {
      return List.of(
          IMAGE_ROOT.warning(
              "the agent did not check its image roots: " + Failures.describe(e),
              "Check their mounts, and restart an agent that is from an earlier release."));
    }
  }

  static List<Finding> here(List<Path> roots) {
    return findings(roots.stream().map(RootCheck::of).toList());
  }

  private static List<Finding> findings(List<RootCheck> checks) {
    return checks.isEmpty()
        ? List.of(IMAGE_ROOT.skipped("no image root is known"))
        : checks.stream().map(ImageRootChecks::finding).toList();
  }

  private static Finding finding(RootCheck check) {
    String detail = check.root() + " " + check.detail();
    String remedy = check.remedy();
    if (remedy == null) {
      return IMAGE_ROOT.ok(detail);
    }
    return check.isUnsafe()
        ? IMAGE_ROOT.failed(detail, remedy)
        : IMAGE_ROOT.warning(detail, remedy);
  }
}
