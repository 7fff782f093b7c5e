package io.flashfleet.cli.libvirt;

import picocli.CommandLine.Command;

/** The parent of the verbs on libvirt's hook. */
@Command(
    name = "hook",
    description = "Install the libvirt hook, which makes disks follow their VM.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {InstallCommand.class, UninstallCommand.class, QemuCommand.class})
public final class HookCommand {}
