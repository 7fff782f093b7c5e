package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.ExportBootCacheRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(name = "export", description = "Write a boot cache as a qcow2 image backed by its base.")
final class ExportCommand extends BootVerb {
  @Parameters(index = "0", paramLabel = "BASE", description = "The base image.")
  String base = "";

  @Parameters(index = "1", paramLabel = "FILE", description = "A new file under an image root.")
  String file = "";

  @Override
  void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out) {
    BootCache cache =
        agent.exportBootCache(
            ExportBootCacheRequest.newBuilder()
                .setBase(Addresses.location(base))
                .setFile(Addresses.location(file))
                .build());
    out.printf("Wrote %s of boot reads to %s.%n", Sizes.format(cache.getSizeBytes()), file);
  }
}
