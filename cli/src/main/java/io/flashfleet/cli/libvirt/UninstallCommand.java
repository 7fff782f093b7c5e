package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.HookScript;
import java.io.IOException;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Spec;

@Command(name = "uninstall", description = "Remove the hook, and leave all others.")
final class UninstallCommand implements Callable<Integer> {
  @Spec CommandSpec spec;
  @Mixin HooksDirectoryFlag hooks;

  @Override
  public Integer call() throws IOException {
    HookScript script = hooks.script();
    String outcome = script.uninstall() ? "Removed %s.%n" : "%s is not installed.%n";
    spec.commandLine().getOut().printf(outcome, script.file());
    return 0;
  }
}
