package io.flashfleet.cli.boot;

import picocli.CommandLine.Command;

/** The parent of the verbs on boot caches. */
@Command(
    name = "boot-cache",
    description = "Manage the caches of what booting reads from a base image.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      ListCommand.class,
      RecordCommand.class,
      ExportCommand.class,
      ImportCommand.class,
      PrewarmCommand.class,
      DropCommand.class
    })
public final class BootCacheCommand {}
