package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.HookScript;
import java.nio.file.Path;
import picocli.CommandLine.Option;

/** A mixin for where libvirt looks for hooks. */
final class HooksDirectoryFlag {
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
