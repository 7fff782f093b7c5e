package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.DiskXml;
import io.flashfleet.agent.libvirt.Reconnect;
import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DiskRequest;
import io.grpc.StatusRuntimeException;
import java.io.PrintWriter;
import java.nio.file.Path;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "xml", description = "Print the XML that gives a domain an attached disk.")
final class XmlCommand extends AgentClientCommand {
  @Parameters(paramLabel = "NAME", description = "The disk's name.")
  String name;

  @Option(
      names = "--target",
      paramLabel = "DEV",
      defaultValue = "vda",
      description = "The disk's name in the domain. Default: ${DEFAULT-VALUE}")
  String target;

  @Option(
      names = "--reconnect",
      paramLabel = "native|override",
      defaultValue = "override",
      description = "native needs libvirt 9.2. Default: ${DEFAULT-VALUE}")
  Reconnect reconnect;

  @Mixin SocketFlag socket;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    Path nbd = socket.resolve(agent);
    out.print(DiskXml.snippet(name, hasJournalDevice(agent), nbd, target, reconnect));
  }

  /** False if the agent does not answer, since with --socket the command works without one. */
  private boolean hasJournalDevice(AdminGrpc.AdminBlockingStub agent) {
    try {
      return agent.getDisk(DiskRequest.newBuilder().setName(name).build()).hasJournalDisk();
    } catch (StatusRuntimeException e) {
      return false;
    }
  }
}
