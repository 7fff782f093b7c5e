package io.flashfleet.agent.libvirt;

import io.flashfleet.Internal;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.Optional;

/**
 * A file beside the admin socket that names the agent's state directory, so that the hook finds
 * that while the agent is down.
 */
@Internal
public final class StateDirectoryLink {
  private StateDirectoryLink() {}

  public static void write(Path adminSocket, Path stateDirectory) throws IOException {
    Path draft =
        Files.writeString(
            Path.of(fileOf(adminSocket) + ".new"), stateDirectory.toAbsolutePath().toString());
    Files.move(draft, fileOf(adminSocket), StandardCopyOption.ATOMIC_MOVE);
  }

  /** Empty if the file is missing, as it is after a reboot until the agent has started. */
  public static Optional<Path> read(Path adminSocket) throws IOException {
    String path =
        Files.isReadable(fileOf(adminSocket)) ? Files.readString(fileOf(adminSocket)) : "";
    return path.startsWith("/") ? Optional.of(Path.of(path)) : Optional.empty();
  }

  private static Path fileOf(Path adminSocket) {
    return Path.of(adminSocket.toAbsolutePath() + ".state-dir");
  }
}
