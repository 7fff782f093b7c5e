package io.flashfleet.cli.migration;

import picocli.CommandLine.Command;

/** The parent of the verbs on migrations. */
@Command(
    name = "migration",
    description = "Watch, limit and cancel the transfers that follow a disk to its new host.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      ListCommand.class,
      WatchCommand.class,
      CancelCommand.class,
      SetRateCommand.class
    })
public final class MigrationCommand {}
