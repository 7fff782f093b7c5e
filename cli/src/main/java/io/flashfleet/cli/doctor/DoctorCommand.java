package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Check.AGENT;

import io.flashfleet.agent.libvirt.HookScript;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.ConfigFile;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.GetStatusRequest;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** {@code flashfleet doctor}. It leaves nothing changed. */
@Command(name = "doctor", description = "Check this host's set-up, and say how to mend it.")
public final class DoctorCommand extends BaseCommand {
  private static final String PACKAGED_CONFIG = "/etc/flashfleet/agent.yaml";
  private static final Duration CONNECTING = Duration.ofSeconds(10);

  @Mixin AgentConnection connection;

  @Option(
      names = "--agent-config",
      paramLabel = "FILE",
      description = "The agent's config file. Default: " + PACKAGED_CONFIG + ", if it exists")
  @Nullable Path configFile;

  @Option(names = "--flash", paramLabel = "PATH", description = "Default: the agent's")
  @Nullable Path flash;

  @Option(names = "--qemu-user", paramLabel = "USER", description = "Default: libvirt's")
  @Nullable String qemuUser;

  @Option(
      names = "--hooks-dir",
      paramLabel = "DIR",
      description = "The directory that holds qemu.d. Default: ${DEFAULT-VALUE}")
  Path hooksDirectory = Path.of(HookScript.DEFAULT_DIRECTORY);

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  private final List<Finding> findings = new ArrayList<>();
  private Map<String, String> config = Map.of();
  private List<Path> imageRoots = List.of();

  @Override
  public Integer call() throws InterruptedException {
    readConfig();
    AgentStatus agent = askAgent();
    if (flash == null) {
      flash = agent != null ? Path.of(agent.getFlash()) : configured("flash");
    }
    findings.add(FlashChecks.flash(flash));
    findings.add(FlashChecks.directIo(flash, !"buffered".equalsIgnoreCase(config.get("flash-io"))));
    findings.add(FlashChecks.ioUring());
    findings.addAll(
        agent != null ? ImageRootChecks.byAgent(connection) : ImageRootChecks.here(imageRoots));
    Path socket = agent != null ? Path.of(agent.getNbdSocket()) : configured("socket");
    var qemu =
        new QemuChecks(
            Path.of("/"), socket != null ? socket : Path.of(AgentConnection.DEFAULT_NBD_SOCKET));
    findings.add(qemu.socketAccess(qemuUser));
    findings.add(qemu.appArmor());
    findings.add(qemu.seLinux());
    findings.add(qemu.hook(hooksDirectory.toAbsolutePath()));
    Path tls = configured("tls-dir");
    findings.add(
        tls == null
            ? FleetChecks.certificates(connection.tlsDirectory(), null)
            : FleetChecks.certificates(tls, agent != null ? agent.getName() : config.get("name")));
    findings.add(FleetChecks.listen(config.get("listen")));
    findings.add(FleetChecks.zooKeeper(agent, config.get("zookeeper")));
    print(out());
    return findings.stream().anyMatch(found -> found.verdict() == Finding.Verdict.FAILED) ? 1 : 0;
  }

  private void readConfig() {
    if (configFile == null && Files.isReadable(Path.of(PACKAGED_CONFIG))) {
      configFile = Path.of(PACKAGED_CONFIG);
    }
    try {
      config = configFile == null ? Map.of() : ConfigFile.values(configFile);
      imageRoots = configFile == null ? List.of() : ConfigFile.paths(configFile, "image-root");
    } catch (IOException e) {
      throw misuse(Failures.describe(e));
    }
    if (configured("admin-socket") instanceof Path adminSocket) {
      connection.defaultTo(adminSocket);
    }
    if (!connection.isLocal()) {
      throw misuse("doctor checks this host. Give --agent unix:PATH.");
    }
  }

  private @Nullable Path configured(String key) {
    String value = config.get(key);
    return value == null || configFile == null
        ? null
        : configFile.toAbsolutePath().resolveSibling(value);
  }

  private @Nullable AgentStatus askAgent() throws InterruptedException {
    try {
      AgentStatus status = FleetChecks.onceConnected(this::status, CONNECTING);
      findings.add(
          status.getProblemsCount() == 0
              ? AGENT.ok(status.getName() + " runs, and reports no problem")
              : AGENT.failed(
                  status.getName() + " needs an operator",
                  String.join(" ", status.getProblemsList())));
      return status;
    } catch (IOException e) {
      findings.add(
          AGENT.failed(
              Failures.describe(e), "Start it, as with `systemctl start flashfleet-agent`."));
      return null;
    }
  }

  private AgentStatus status() throws IOException {
    return connection.call(
        Duration.ofSeconds(15), agent -> agent.getStatus(GetStatusRequest.getDefaultInstance()));
  }

  private void print(PrintWriter out) {
    if (json) {
      Json.print(out, Map.of("checks", findings));
      return;
    }
    Table table = Table.pairs();
    for (Finding finding : findings) {
      table.row(finding.verdict(), finding.check(), finding.detail());
      if (finding.remedy() != null) {
        table.row("", "", "-> " + finding.remedy());
      }
    }
    table.print(out);
  }
}
