package io.flashfleet.cli.agent;

import io.flashfleet.agent.Agent;
import io.flashfleet.agent.AgentConfig;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.ConfigFile;
import io.flashfleet.cli.frame.Daemon;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.PolicyFlags;
import io.flashfleet.cli.frame.Rates;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Version;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.storage.Images;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.TypeConversionException;

/** Runs the daemon. */
@Command(
    name = "agent",
    description = "Run the daemon that caches this host's disks.",
    abbreviateSynopsis = true,
    sortOptions = false)
public final class AgentCommand extends BaseCommand {
  @Mixin PolicyFlags policyFlags;
  @Mixin ConfigFile configFile;

  @Option(names = "--check", description = "Print the settings as JSON, and do not start.")
  boolean check;

  @Option(
      names = "--name",
      converter = Name.class,
      paramLabel = "NAME",
      description = "Unique in the fleet, and never changed. Default: the host name")
  @Nullable String name;

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description = "Local, durable storage for what the agent owns. Default: ${DEFAULT-VALUE}")
  Path stateDirectory = Path.of("/var/lib/flashfleet");

  @Option(
      names = "--flash",
      required = true,
      paramLabel = "PATH",
      description = "The file or block device that holds the cache. A missing file is made.")
  Path flash;

  @Option(
      names = "--flash-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "How much of it to use. Default: all, if it exists")
  long flashBytes;

  @Option(
      names = "--flash-io",
      paramLabel = "direct|buffered",
      description = "Whether flash bypasses the page cache. Default: direct")
  FlashIo flashIo = FlashIo.DIRECT;

  @Option(
      names = "--image-root",
      arity = "1..*",
      paramLabel = "DIR",
      description = "Images and their backing files must lie under one of these.")
  List<Path> imageRoots = new ArrayList<>();

  @Option(
      names = "--qcow2-table-memory",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The most memory for the L2 tables of each qcow2 layer. Default: 32M")
  long qcow2TableMemory = Images.DEFAULT_TABLE_MEMORY_BYTES;

  @Option(
      names = "--socket",
      paramLabel = "PATH",
      description = "The NBD socket that QEMU connects to. Default: ${DEFAULT-VALUE}")
  Path nbdSocket = Path.of(AgentConnection.DEFAULT_NBD_SOCKET);

  @Mixin SocketFlags socketFlags;

  @Option(
      names = "--admin-socket",
      paramLabel = "PATH",
      description = "The socket for commands, open to this user alone. Default: ${DEFAULT-VALUE}")
  Path adminSocket = Path.of(AgentConnection.DEFAULT_ADMIN_SOCKET);

  @Option(
      names = "--http",
      paramLabel = "HOST:PORT",
      description = "Where to serve /metrics and /health.")
  Endpoint.@Nullable Tcp http;

  @Mixin NetworkFlags networkFlags;
  @Mixin BootCacheFlags bootCacheFlags;

  @Option(
      names = "--migration-strategy",
      paramLabel = "STRATEGY",
      description = "What follows a disk here: drain, on-demand, dirty or working-set (default).")
  Strategy strategy = AgentConfig.Migrations.DEFAULTS.strategy();

  @Option(
      names = "--migration-rate",
      paramLabel = "RATE",
      converter = Rates.class,
      description = "The limit on each migration, such as 100MB/s. Default: none")
  long migrationRate;

  @Option(
      names = "--host-migration-rate",
      paramLabel = "RATE",
      converter = Rates.class,
      description = "The limit on all migrations together. Default: none")
  long hostMigrationRate;

  @Override
  public Integer call() throws IOException {
    AgentConfig config;
    try {
      config = config();
    } catch (IllegalArgumentException e) {
      throw misuse(e.getMessage());
    }

    if (check) {
      Json.print(out(), ConfigFile.settings(spec));
    } else {
      Daemon.serve(
          out(), "agent " + config.name() + " ready", Agent.start(config, Version.number()));
    }
    return 0;
  }

  private AgentConfig config() throws IOException {
    if (name == null) {
      name = Files.readString(Path.of("/proc/sys/kernel/hostname")).strip();
      if (!name.matches(Name.FORM)) {
        throw misuse("this host has no usable name. Give --name.");
      }
    }
    return new AgentConfig(
        name,
        stateDirectory,
        new AgentConfig.Flash(
            flash, flashBytes, flashIo == FlashIo.DIRECT, policyFlags.options(spec.commandLine())),
        socketFlags.sockets(nbdSocket, adminSocket),
        new Images(imageRoots).withTableMemory(qcow2TableMemory),
        networkFlags.network(),
        new AgentConfig.Migrations(strategy, migrationRate, hostMigrationRate),
        http,
        bootCacheFlags.settings(stateDirectory));
  }

  static final class Name implements ITypeConverter<String> {
    static final String FORM = "[A-Za-z0-9][A-Za-z0-9._-]{0,63}";

    @Override
    public String convert(String text) {
      if (!text.matches(FORM)) {
        throw new TypeConversionException(
            "'" + text + "' cannot be a name. Use up to 64 of a-z, A-Z, 0-9, '.', '_' and '-'.");
      }
      return text;
    }
  }
}
