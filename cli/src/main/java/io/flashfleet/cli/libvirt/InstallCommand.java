package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.HookScript;
import io.flashfleet.cli.frame.AgentConnection;
import java.io.IOException;
import java.nio.file.Path;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Spec;

@Command(name = "install", description = "Write the hook into qemu.d, beside any other hooks.")
final class InstallCommand implements Callable<Integer> {
  @Spec CommandSpec spec;
  @Mixin AgentConnection connection;
  @Mixin SocketFlag socket;
  @Mixin HooksDirectoryFlag hooks;

  @Override
  public Integer call() throws IOException {
    String launcher = System.getProperty("flashfleet.launcher");
    if (launcher == null) {
      throw new IOException("the hook must know where flashfleet is. Run it by bin/flashfleet.");
    }
    Path adminSocket = LocalAgent.adminSocket(connection);
    HookScript script = hooks.script();
    try (LocalAgent agent = new LocalAgent(connection)) {
      script.install(Path.of(launcher).toAbsolutePath(), adminSocket, agent.call(socket::resolve));
    }
    spec.commandLine()
        .getOut()
        .printf(
            "Installed %s. Restart libvirtd (or virtqemud); VMs keep running.%n", script.file());
    return 0;
  }
}
