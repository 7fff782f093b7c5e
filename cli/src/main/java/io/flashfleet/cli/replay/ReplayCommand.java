package io.flashfleet.cli.replay;

import io.flashfleet.cache.replay.Replay;
import io.flashfleet.cache.replay.Setup;
import io.flashfleet.cache.trace.Trace;
import io.flashfleet.cache.trace.TraceOptions;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.PolicyFlags;
import io.flashfleet.cli.frame.Table;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** Tries cache policies and sizes on block traces, or sends traces to live disks. */
@Command(
    name = "replay",
    description = "Try cache policies and flash sizes on block traces.",
    subcommands = FleetReplayCommand.class,
    sortOptions = false,
    abbreviateSynopsis = true)
public final class ReplayCommand extends BaseCommand {
  @Parameters(paramLabel = "TRACE", description = "Trace files. Each volume in each is one disk.")
  List<Path> files = new ArrayList<>();

  @Mixin SetupFlags setupFlags = new SetupFlags();

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Option(names = "--html", paramLabel = "FILE", description = "Also write a report with plots.")
  @Nullable Path html;

  @Mixin PolicyFlags policyFlags = new PolicyFlags();
  @Mixin TraceFlags traceFlags = new TraceFlags();
  @Mixin LiveFlags liveFlags = new LiveFlags();

  @Override
  public Integer call() throws IOException {

    boolean isLive = !liveFlags.uris.isEmpty();
    TraceOptions traceOptions;
    List<Setup> setups;
    try {
      checkUsage(isLive);
      traceOptions = traceFlags.options();
      setups =
          isLive
              ? List.of()
              : setupFlags.setups(policyFlags.options(spec.commandLine()), html != null);
    } catch (IllegalArgumentException e) {
      throw misuse(e.getMessage());
    }
    if (html != null) {
      checkWritable(html);
    }
    try (Trace trace = Trace.open(files, traceOptions)) {
      if (!isLive) {
        report(Replay.run(trace, setups), trace, out());
      } else if (json) {
        Json.print(out(), liveFlags.send(trace));
      } else {
        LiveFlags.print(out(), liveFlags.send(trace));
      }
      for (Trace.FileSummary file : trace.files()) {
        file.notes().forEach(note -> err().println("note: " + file.path() + ": " + note));
      }
    }
    return 0;
  }

  private void checkUsage(boolean isLive) {
    if (files.isEmpty()) {
      throw new IllegalArgumentException("give at least one TRACE");
    }
    List<String> foreign = isLive ? List.of("setupFlags", "policyFlags") : List.of("liveFlags");
    for (OptionSpec option : spec.commandLine().getParseResult().matchedOptions()) {
      String name = option.longestName();
      if ((isLive && name.equals("--html"))
          || foreign.stream().map(spec.mixins()::get).anyMatch(m -> m.findOption(name) != null)) {
        throw new IllegalArgumentException(
            name + (isLive ? " is for a simulation, and cannot go with --nbd" : " needs --nbd"));
      }
    }
    liveFlags.options();
  }

  /** Checks the report's path first, so that a typo wastes no replay and overwrites no trace. */
  private void checkWritable(Path page) throws IOException {
    Path directory = page.toAbsolutePath().getParent();
    if (Files.isDirectory(page)
        || directory == null
        || !Files.isDirectory(directory)
        || !Files.isWritable(Files.exists(page) ? page : directory)) {
      throw new IOException(
          "cannot write the report " + page + "; name a file in a writable directory");
    }
    for (Path file : files) {
      if (Files.exists(page) && Files.exists(file) && Files.isSameFile(page, file)) {
        throw new IOException(
            "the report would overwrite the trace " + file + "; name another file");
      }
    }
  }

  private void report(Replay replay, Trace trace, PrintWriter out) throws IOException {
    Report report = Report.of(replay, trace.files());
    if (json) {
      Json.print(out, report);
    } else {
      out.println(report.summary());
      print(report.runRows(), out);
      if (trace.diskNames().size() > 1) {
        out.println(report.disksCaption() + ":");
        print(report.diskRows(), out);
      }
      out.println(report.recommendation());
    }
    if (html != null) {
      Files.writeString(html, HtmlReport.render(report, replay));
    }
  }

  private static void print(List<List<String>> rows, PrintWriter out) {
    Table table =
        new Table(
            rows.getFirst().stream().map(h -> h.toUpperCase(Locale.ROOT)).toArray(String[]::new));
    rows.stream().skip(1).forEach(row -> table.row(row.toArray()));
    out.println();
    table.print(out);
    out.println();
  }
}
