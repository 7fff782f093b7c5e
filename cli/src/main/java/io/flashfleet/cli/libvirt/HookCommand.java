package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.HookScript;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.BaseCommand;
import java.io.IOException;
import java.nio.file.Path;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** {@code flashfleet hook}, and the verbs that install and remove libvirt's hook. */
@Command(
    name = "hook",
    description = "Install the libvirt hook, which makes disks follow their VM.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {HookCommand.Install.class, HookCommand.Uninstall.class, QemuCommand.class})
public final class HookCommand {

  @Command(name = "install", description = "Write the hook into qemu.d, beside any other hooks.")
  static final class Install extends BaseCommand {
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
      Path nbdSocket = new LocalAgent(connection).call(socket::resolve);
      script.install(Path.of(launcher).toAbsolutePath(), adminSocket, nbdSocket);
      out()
          .printf(
              "Installed %s. Restart libvirtd (or virtqemud); VMs keep running.%n", script.file());
      return 0;
    }
  }

  @Command(name = "uninstall", description = "Remove the hook, and leave all others.")
  static final class Uninstall extends BaseCommand {
    @Mixin HooksDirectoryFlag hooks;

    @Override
    public Integer call() throws IOException {
      HookScript script = hooks.script();
      String outcome = script.uninstall() ? "Removed %s.%n" : "%s is not installed.%n";
      out().printf(outcome, script.file());
      return 0;
    }
  }

  /** A mixin for where libvirt looks for hooks. */
  static final class HooksDirectoryFlag {
    @Option(
        names = "--hooks-dir",
        paramLabel = "DIR",
        defaultValue = HookScript.DEFAULT_DIRECTORY,
        description = "The directory that holds qemu.d. Default: ${DEFAULT-VALUE}")
    Path directory;

    HookScript script() {
      return new HookScript(directory.toAbsolutePath());
    }
  }
}
