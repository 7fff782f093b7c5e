package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.DirectImages;
import io.flashfleet.agent.libvirt.Domain;
import io.flashfleet.agent.libvirt.QemuHook;
import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.agent.libvirt.StateDirectoryLink;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.migration.offline.DirtyImages;
import java.io.IOException;
import java.nio.file.Path;
import java.time.InstantSource;
import java.util.List;
import java.util.Optional;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "qemu",
    description = "Act on one hook call, with the domain XML on standard input. libvirt runs this.")
final class QemuCommand extends BaseCommand {

  @Mixin AgentConnection connection;
  @Mixin SocketFlag socket;

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description =
          "The agent's, if it has not run since the host started. Default: ${DEFAULT-VALUE}")
  Path stateDirectory = Path.of("/var/lib/flashfleet");

  @Option(
      names = "--veto-status",
      paramLabel = "N",
      description = "The exit status for a VM that would open an image with dirty data. Default: 1")
  int vetoStatus = 1;

  @Parameters(index = "0", paramLabel = "DOMAIN", description = "The domain's name.")
  String name;

  @Parameters(index = "1", paramLabel = "OPERATION", description = "Such as prepare or release.")
  String operation;

  @Parameters(index = "2..*", paramLabel = "DETAIL", description = "libvirt's other arguments.")
  List<String> details;

  @Override
  public Integer call() {
    if (!QemuHook.OPERATIONS.contains(operation)) {
      return 0;
    }
    LocalAgent agent = new LocalAgent(connection);
    try {
      Path adminSocket = LocalAgent.adminSocket(connection);
      Path nbdSocket = nbdSocket(agent);
      Domain domain = Domain.read(System.in);
      if (QemuHook.VETOES.contains(operation)) {
        DirtyImages dirty =
            new DirtyImages(StateDirectoryLink.read(adminSocket).orElse(stateDirectory));
        Optional<String> refusal = dirty.refusal(DirectImages.of(domain, nbdSocket));
        if (refusal.isPresent()) {
          err().println("flashfleet: " + name + ": " + refusal.get() + ".");
          return vetoStatus;
        }
      }
      new QemuHook(agent, nbdSocket, RunningVms.beside(adminSocket), InstantSource.system())
          .run(operation, domain);
      return 0;
    } catch (IOException | RuntimeException e) {
      err().println("flashfleet: " + name + ": " + Failures.describe(e));
      return QemuHook.VETOES.contains(operation) ? 1 : 0;
    }
  }

  private Path nbdSocket(LocalAgent agent) {
    try {
      return socket.given != null ? socket.given : agent.call(socket::resolve);
    } catch (IOException agentIsDown) {
      // A VM without cached disks must still start. One with them fails anyway, in QEMU.
      return Path.of(AgentConnection.DEFAULT_NBD_SOCKET);
    }
  }
}
