package io.flashfleet.cli.disk;

import picocli.CommandLine.Command;

/** The parent of the verbs on disks. */
@Command(
    name = "disk",
    description = "Attach, inspect, drain, move and detach disks.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      AttachCommand.class,
      SetCommand.class,
      ListCommand.class,
      ShowCommand.class,
      DrainCommand.class,
      SnapshotCommand.class,
      ResizeCommand.class,
      ReopenCommand.class,
      DetachCommand.class,
      MoveCommand.class,
      ExpectCommand.class,
      ReleaseCommand.class,
      TakeoverCommand.class
    })
public final class DiskCommand {}
