package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.PrewarmBootCacheRequest;
import io.flashfleet.v1.PrewarmBootCacheResponse;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.ArrayList;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "prewarm", description = "Copy a base's boot cache to hosts before they need it.")
final class PrewarmCommand extends BootVerb {
  @Parameters(paramLabel = "BASE", description = "The base image.")
  String base = "";

  @Option(names = "--format", required = true, paramLabel = "raw|qcow2", description = FORMAT_HELP)
  ImageFormat format = ImageFormat.RAW;

  @Option(
      names = "--hosts",
      split = ",",
      paramLabel = "NAME",
      description = "The agents to warm. Default: the one that is called")
  List<String> hosts = new ArrayList<>();

  @Override
  void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out)
      throws IOException {
    PrewarmBootCacheResponse response =
        agent.prewarmBootCache(
            PrewarmBootCacheRequest.newBuilder()
                .setBase(Addresses.location(base))
                .setFormat(Words.of(format))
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
