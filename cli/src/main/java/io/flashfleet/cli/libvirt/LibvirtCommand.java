package io.flashfleet.cli.libvirt;

import picocli.CommandLine.Command;

/** The parent of the verbs on domain XML. */
@Command(
    name = "libvirt",
    description = "Put a libvirt domain's disks behind the cache, or take them out again.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {EnableCommand.class, DisableCommand.class, XmlCommand.class})
public final class LibvirtCommand {}
