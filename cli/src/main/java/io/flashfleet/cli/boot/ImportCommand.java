package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.ImportBootCacheRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(name = "import", description = "Make a boot cache from a qcow2 image backed by the base.")
final class ImportCommand extends BootVerb {
  @Parameters(paramLabel = "FILE", description = "Under an image root. It must equal its base.")
  String file = "";

  @Override
  void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out) {
    BootCache cache =
        agent.importBootCache(
            ImportBootCacheRequest.newBuilder().setFile(Addresses.location(file)).build());
    out.printf(
        "Imported %s as the boot cache of %s.%n",
        Sizes.format(cache.getSizeBytes()), cache.getBase().getLocation());
  }
}
