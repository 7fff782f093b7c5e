package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.BootCacheRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(name = "drop", description = "Delete this host's boot cache or recording of a base.")
final class DropCommand extends BootVerb {
  @Parameters(paramLabel = "BASE", description = "The base image.")
  String base = "";

  @Override
  void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out) {
    agent.dropBootCache(BootCacheRequest.newBuilder().setBase(Addresses.location(base)).build());
    out.printf("Dropped the boot cache of %s.%n", base);
  }
}
