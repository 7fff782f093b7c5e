package io.flashfleet.cli;

import io.flashfleet.cli.agent.AgentCommand;
import io.flashfleet.cli.agent.RecoverCommand;
import io.flashfleet.cli.agent.ServeCommand;
import io.flashfleet.cli.agent.StatusCommand;
import io.flashfleet.cli.boot.BootCacheCommand;
import io.flashfleet.cli.certs.CertsCommand;
import io.flashfleet.cli.demo.DemoCommand;
import io.flashfleet.cli.disk.DiskCommand;
import io.flashfleet.cli.doctor.DoctorCommand;
import io.flashfleet.cli.fleet.CoordinatorCommand;
import io.flashfleet.cli.fleet.CoordinatorConnection;
import io.flashfleet.cli.fleet.EventsCommand;
import io.flashfleet.cli.fleet.FleetCommand;
import io.flashfleet.cli.fleet.HostCommand;
import io.flashfleet.cli.fleet.PlaceCommand;
import io.flashfleet.cli.fleet.PlanCommand;
import io.flashfleet.cli.fleet.RebalanceCommand;
import io.flashfleet.cli.fleet.VmCommand;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.Frame;
import io.flashfleet.cli.frame.Version;
import io.flashfleet.cli.libvirt.HookCommand;
import io.flashfleet.cli.libvirt.LibvirtCommand;
import io.flashfleet.cli.migration.MigrationCommand;
import io.flashfleet.cli.replay.ReplayCommand;
import io.flashfleet.cli.top.TopCommand;
import io.flashfleet.migration.transport.UnixLoop;
import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import picocli.CommandLine;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.ScopeType;

/** The root command. */
@Command(
    name = "flashfleet",
    description = "A crash-safe flash cache for VM disks that follows the VM when it migrates.",
    synopsisSubcommandLabel = "COMMAND",
    versionProvider = Version.class)
public final class Main {
  private record Entry(String name, Supplier<Object> command) {}

  /** In the help's order. A lambda, unlike a constructor reference, loads no class until run. */
  private static final List<Entry> COMMANDS =
      List.of(
          new Entry("demo", () -> new DemoCommand()),
          new Entry("serve", () -> new ServeCommand()),
          new Entry("agent", () -> new AgentCommand()),
          new Entry("recover", () -> new RecoverCommand()),
          new Entry("status", () -> new StatusCommand()),
          new Entry("top", () -> new TopCommand()),
          new Entry("doctor", () -> new DoctorCommand()),
          new Entry("disk", () -> new DiskCommand()),
          new Entry("migration", () -> new MigrationCommand()),
          new Entry("boot-cache", () -> new BootCacheCommand()),
          new Entry("libvirt", () -> new LibvirtCommand()),
          new Entry("hook", () -> new HookCommand()),
          new Entry("coordinator", () -> new CoordinatorCommand()),
          new Entry("fleet", () -> new FleetCommand()),
          new Entry("plan", () -> new PlanCommand()),
          new Entry("rebalance", () -> new RebalanceCommand()),
          new Entry("host", () -> new HostCommand()),
          new Entry("vm", () -> new VmCommand()),
          new Entry("place", () -> new PlaceCommand()),
          new Entry("events", () -> new EventsCommand()),
          new Entry("replay", () -> new ReplayCommand()),
          new Entry("certs", () -> new CertsCommand()));

  @Mixin AgentConnection connection;
  @Mixin CoordinatorConnection coordinator;

  @Option(
      names = {"-h", "--help"},
      usageHelp = true,
      scope = ScopeType.INHERIT,
      description = "Show this help.")
  boolean help;

  @Option(
      names = {"-V", "--version"},
      versionHelp = true,
      description = "Show the version.")
  boolean version;

  private Main() {}

  public static void main(String[] args) {
    // JSON and XML are UTF-8, whatever the locale.
    PrintWriter out = new PrintWriter(System.out, true, StandardCharsets.UTF_8);
    int status = run(out, new PrintWriter(System.err, true), args);
    UnixLoop.stop();
    System.exit(status);
  }

  /** Runs a command in this process and returns its exit status. */
  public static int run(PrintWriter out, PrintWriter err, String... args) {
    List<String> words = new ArrayList<>(List.of(args));
    if (!words.isEmpty() && words.getFirst().equals("help")) {
      words.removeFirst();
      words.add("--help");
    }
    // Modelling a command by reflection is most of a short command's start-up time.
    List<Entry> named = COMMANDS.stream().filter(entry -> words.contains(entry.name())).toList();
    boolean needsAll = named.isEmpty() || words.getFirst().matches("-h|--help");
    CommandLine root = with(needsAll ? COMMANDS : named);
    return Frame.execute(root.setOut(out).setErr(err), words.toArray(String[]::new));
  }

  /** The whole tree of commands, for generating manuals and completion. */
  public static CommandLine withEveryCommand() {
    return with(COMMANDS);
  }

  private static CommandLine with(List<Entry> commands) {
    CommandLine root = new CommandLine(new Main());
    for (Entry entry : commands) {
      root.addSubcommand(entry.name(), entry.command().get());
    }
    return root;
  }
}
