package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.ListBootCachesRequest;
import io.flashfleet.v1.ListBootCachesResponse;
import java.io.PrintWriter;
import java.time.Instant;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "list", description = "List this host's recordings and boot caches.")
final class ListCommand extends BootVerb {
  @Option(names = "--json", description = "Print JSON, with the counters.")
  boolean json;

  @Override
  void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out) {
    ListBootCachesResponse list = agent.listBootCaches(ListBootCachesRequest.getDefaultInstance());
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
