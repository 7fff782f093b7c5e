package io.flashfleet.cli.migration;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Rates;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.SetMigrationRateRequest;
import java.io.PrintWriter;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.TypeConversionException;

@Command(
    name = "set-rate",
    customSynopsis = "flashfleet migration set-rate [DISK] RATE",
    description = {
      "Limit a running migration, or without DISK all of this host's together.",
      "RATE is such as 100MB/s. 0 is no limit."
    })
final class SetRateCommand extends AgentClientCommand {
  /** One list, since picocli cannot put an optional parameter before a required one. */
  @Parameters(arity = "1..2", paramLabel = "[DISK] RATE", hidden = true)
  List<String> words;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    if (words.size() > 2) {
      throw new ParameterException(spec.commandLine(), "give one disk at most, then one rate");
    }
    long rate;
    try {
      rate = new Rates().convert(words.getLast());
    } catch (TypeConversionException e) {
      throw new ParameterException(spec.commandLine(), e.getMessage(), e);
    }
    String disk = words.size() == 2 ? words.getFirst() : "";
    agent.setMigrationRate(
        SetMigrationRateRequest.newBuilder().setName(disk).setRateBytesPerSecond(rate).build());
    out.printf(
        "The rate for %s is now %s.%n", disk.isEmpty() ? "this host" : disk, Rates.format(rate));
  }
}
