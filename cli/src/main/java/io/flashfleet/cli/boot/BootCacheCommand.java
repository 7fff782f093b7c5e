package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.BootCacheAdminGrpc.BootCacheAdminBlockingStub;
import io.flashfleet.v1.BootCacheRequest;
import io.flashfleet.v1.ExportBootCacheRequest;
import io.flashfleet.v1.ImportBootCacheRequest;
import io.flashfleet.v1.ListBootCachesRequest;
import io.flashfleet.v1.ListBootCachesResponse;
import io.flashfleet.v1.PrewarmBootCacheRequest;
import io.flashfleet.v1.PrewarmBootCacheResponse;
import java.io.IOException;
import java.io.PrintWriter;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** {@code flashfleet boot-cache} and its verbs. */
@Command(
    name = "boot-cache",
    description = "Manage the caches of what booting reads from a base image.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      BootCacheCommand.ListCaches.class,
      BootCacheCommand.RecordBoot.class,
      BootCacheCommand.Export.class,
      BootCacheCommand.Import.class,
      BootCacheCommand.Prewarm.class,
      BootCacheCommand.Drop.class
    })
public final class BootCacheCommand {
  private static final String FORMAT_HELP = "The format of the base. It is never probed.";

  /** A command that calls one agent's boot caches. */
  abstract static class Verb extends AgentClientCommand {

    abstract void call(BootCacheAdminBlockingStub agent, PrintWriter out) throws IOException;

    @Override
    protected final void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out)
        throws IOException {
      call(BootCacheAdminGrpc.newBlockingStub(agent.getChannel()), out);
    }
  }

  @Command(name = "list", description = "List this host's recordings and boot caches.")
  static final class ListCaches extends Verb {
    @Option(names = "--json", description = "Print JSON, with the counters.")
    boolean json;

    @Override
    void call(BootCacheAdminBlockingStub agent, PrintWriter out) {
      ListBootCachesResponse list =
          agent.listBootCaches(ListBootCachesRequest.getDefaultInstance());
      if (json) {
        Json.print(out, list);
        return;
      }
      if (list.getCapacityBytes() == 0) {
        out.println("This agent keeps no boot caches. Start it with --boot-cache-size.");
        return;
      }
      Table table = new Table("BASE", "VERSION", "STATE", "SIZE", "IN MEMORY", "LAST USED");
      for (BootCache cache : list.getCachesList()) {
        table.row(
            cache.getBase().getLocation(),
            "%.8s".formatted(cache.getBase().getId()),
            cache.getState(),
            Sizes.format(cache.getSizeBytes()),
            cache.getInMemory() ? "yes" : "no",
            Instant.ofEpochSecond(cache.getLastUsedMs() / 1000));
      }
      table.print(out);
      out.printf(
          "%s of %s used%n",
          Sizes.format(list.getUsedBytes()), Sizes.format(list.getCapacityBytes()));
    }
  }

  @Command(name = "record", description = "Replace a base's cache with the next boot on this host.")
  static final class RecordBoot extends Verb {
    @Parameters(paramLabel = "BASE", description = "A base image that no disk here is using.")
    String base = "";

    @Option(
        names = "--format",
        required = true,
        paramLabel = "raw|qcow2",
        description = FORMAT_HELP)
    ImageFormat format = ImageFormat.RAW;

    @Override
    void call(BootCacheAdminBlockingStub agent, PrintWriter out) {
      BootCache cache =
          agent.recordBootCache(
              BootCacheRequest.newBuilder()
                  .setBase(Addresses.location(base))
                  .setFormat(format.word())
                  .build());
      out.printf(
          "Recording %s. Now attach a clone of it here, and boot that.%n",
          cache.getBase().getLocation());
    }
  }

  @Command(name = "export", description = "Write a boot cache as a qcow2 image backed by its base.")
  static final class Export extends Verb {
    @Parameters(index = "0", paramLabel = "BASE", description = "The base image.")
    String base = "";

    @Parameters(index = "1", paramLabel = "FILE", description = "A new file under an image root.")
    String file = "";

    @Override
    void call(BootCacheAdminBlockingStub agent, PrintWriter out) {
      BootCache cache =
          agent.exportBootCache(
              ExportBootCacheRequest.newBuilder()
                  .setBase(Addresses.location(base))
                  .setFile(Addresses.location(file))
                  .build());
      out.printf("Wrote %s of boot reads to %s.%n", Sizes.format(cache.getSizeBytes()), file);
    }
  }

  @Command(
      name = "import",
      description = "Make a boot cache from a qcow2 image backed by the base.")
  static final class Import extends Verb {
    @Parameters(paramLabel = "FILE", description = "Under an image root. It must equal its base.")
    String file = "";

    @Override
    void call(BootCacheAdminBlockingStub agent, PrintWriter out) {
      BootCache cache =
          agent.importBootCache(
              ImportBootCacheRequest.newBuilder().setFile(Addresses.location(file)).build());
      out.printf(
          "Imported %s as the boot cache of %s.%n",
          Sizes.format(cache.getSizeBytes()), cache.getBase().getLocation());
    }
  }

  @Command(name = "prewarm", description = "Copy a base's boot cache to hosts before they need it.")
  static final class Prewarm extends Verb {
    @Parameters(paramLabel = "BASE", description = "The base image.")
    String base = "";

    @Option(
        names = "--format",
        required = true,
        paramLabel = "raw|qcow2",
        description = FORMAT_HELP)
    ImageFormat format = ImageFormat.RAW;

    @Option(
        names = "--hosts",
        split = ",",
        paramLabel = "NAME",
        description = "The agents to warm. Default: the one that is called")
    List<String> hosts = new ArrayList<>();

    @Override
    void call(BootCacheAdminBlockingStub agent, PrintWriter out) throws IOException {
      PrewarmBootCacheResponse response =
          agent.prewarmBootCache(
              PrewarmBootCacheRequest.newBuilder()
                  .setBase(Addresses.location(base))
                  .setFormat(format.word())
                  .addAllHosts(hosts)
                  .build());
      Table table = Table.pairs();
      List<String> cold = new ArrayList<>();
      for (PrewarmBootCacheResponse.Outcome outcome : response.getOutcomesList()) {
        if (outcome.hasProblem()) {
          cold.add(outcome.getHost() + " is still cold: " + outcome.getProblem());
        } else {
          table.row(outcome.getHost(), "warm", Sizes.format(outcome.getSizeBytes()));
        }
      }
      table.print(out);
      if (!cold.isEmpty()) {
        throw new IOException(String.join(". ", cold));
      }
    }
  }

  @Command(name = "drop", description = "Delete this host's boot cache or recording of a base.")
  static final class Drop extends Verb {
    @Parameters(paramLabel = "BASE", description = "The base image.")
    String base = "";

    @Override
    void call(BootCacheAdminBlockingStub agent, PrintWriter out) {
      agent.dropBootCache(BootCacheRequest.newBuilder().setBase(Addresses.location(base)).build());
      out.printf("Dropped the boot cache of %s.%n", base);
    }
  }
}
