package io.flashfleet.cli.boot;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.BootCacheRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(name = "record", description = "Replace a base's cache with the next boot on this host.")
final class RecordCommand extends BootVerb {
  @Parameters(paramLabel = "BASE", description = "A base image that no disk here is using.")
  String base = "";

  @Option(names = "--format", required = true, paramLabel = "raw|qcow2", description = FORMAT_HELP)
  ImageFormat format = ImageFormat.RAW;

  @Override
  void call(BootCacheAdminGrpc.BootCacheAdminBlockingStub agent, PrintWriter out) {
    BootCache cache =
        agent.recordBootCache(
            BootCacheRequest.newBuilder()
                .setBase(Addresses.location(base))
                .setFormat(Words.of(format))
                .build());
    out.printf(
        "Recording %s. Now attach a clone of it here, and boot that.%n",
        cache.getBase().getLocation());
  }
}
