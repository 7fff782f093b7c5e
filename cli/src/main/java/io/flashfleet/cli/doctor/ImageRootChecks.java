package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Check.IMAGE_ROOT;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.storage.file.RootCheck;
import io.flashfleet.v1.CheckImageRootsRequest;
import io.flashfleet.v1.ImageRoot;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;

/** Whether each image root gives what claims and locks need. */
final class ImageRootChecks {
  private ImageRootChecks() {}

  /** Has the agent test its roots, since its user's permissions may differ from this one's. */
  static List<Finding> byAgent(AgentConnection connection) {
    try {
      var request = CheckImageRootsRequest.getDefaultInstance();
      var response =
          connection.call(Duration.ofSeconds(30), agent -> agent.checkImageRoots(request));
      return findings(response.getRootsList().stream().map(ImageRootChecks::fromWire).toList());
    } catch (IOException e) {
      return List.of(
          IMAGE_ROOT.warning(
              "the agent did not check its image roots: " + Failures.describe(e),
              "Check their mounts, and restart an agent that is from an earlier release."));
    }
  }

  static List<Finding> here(List<Path> roots) {
    return findings(roots.stream().map(RootCheck::of).toList());
  }

  private static RootCheck fromWire(ImageRoot root) {
    String remedy = root.hasRemedy() ? root.getRemedy() : null;
    return new RootCheck(Path.of(root.getPath()), root.getDetail(), remedy, root.getUnsafe());
  }

  private static List<Finding> findings(List<RootCheck> checks) {
    return checks.isEmpty()
        ? List.of(IMAGE_ROOT.skipped("no image root is known"))
        : checks.stream().map(ImageRootChecks::finding).toList();
  }

  private static Finding finding(RootCheck check) {
    String detail = check.root() + " " + check.detail();
    if (!(check.remedy() instanceof String remedy)) {
      return IMAGE_ROOT.ok(detail);
    }
    return check.isUnsafe()
        ? IMAGE_ROOT.failed(detail, remedy)
        : IMAGE_ROOT.warning(detail, remedy);
  }
}
