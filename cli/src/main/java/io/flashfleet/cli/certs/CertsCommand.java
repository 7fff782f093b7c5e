package io.flashfleet.cli.certs;

import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.migration.transport.Caller;
import io.flashfleet.migration.transport.CertificateAuthority;
import io.flashfleet.migration.transport.Role;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.List;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** {@code flashfleet certs}. */
@Command(
    name = "certs",
    description = "Make a certificate authority, and the directories that --tls-dir takes.",
    synopsisSubcommandLabel = "VERB")
public final class CertsCommand {
  @Spec CommandSpec spec;

  private record Shown(String name, Role role, List<String> hosts, String issuer, String expires) {}

  @Command(description = "Make the fleet's authority and its ZooKeeper passwords.")
  void init(
      @Option(
              names = "--ca-dir",
              required = true,
              paramLabel = "DIR",
              description = "Where to keep them. Whoever reads it controls the fleet.")
          Path directory,
      @Option(
              names = "--valid",
              defaultValue = "3650d",
              paramLabel = "DURATION",
              description = "Default: ${DEFAULT-VALUE}")
          Duration validity)
      throws IOException {
    new CertificateAuthority(directory, InstantSource.system()).create(validity);
    out().println("Made an authority in " + directory + ". Next: flashfleet certs issue --help");
  }

  @Command(description = "Make or renew a TLS directory. A running daemon picks the change up.")
  void issue(
      @Parameters(paramLabel = "NAME", description = "The holder; for an agent, its --name.")
          String name,
      @Option(
              names = "--role",
              required = true,
              paramLabel = "agent|admin|read-only",
              description = "Coordinators have the role admin.")
          Role role,
      @Option(
              names = "--host",
              paramLabel = "NAME|IP",
              description = "How others dial this agent or coordinator. Repeatable.")
          @Nullable List<String> hosts,
      @Option(names = "--ca-dir", required = true, paramLabel = "DIR", description = "From init.")
          Path directory,
      @Option(names = "--out", required = true, paramLabel = "DIR", description = "What to fill.")
          Path target,
      @Option(
              names = "--valid",
              defaultValue = "365d",
              paramLabel = "DURATION",
              description = "Default: ${DEFAULT-VALUE}")
          Duration validity)
      throws IOException {
    new CertificateAuthority(directory, InstantSource.system())
        .issue(new Caller(name, role), hosts == null ? List.of() : hosts, validity, target);
    show(target, false);
  }

  @Command(description = "Show whose certificate a TLS directory holds, and until when.")
  void show(
      @Parameters(paramLabel = "DIR", description = "A TLS directory.") Path directory,
      @Option(names = "--json", description = "Print JSON.") boolean json)
      throws IOException {
    CertificateAuthority.Summary summary = CertificateAuthority.describe(directory);
    var shown =
        new Shown(
            summary.holder().name(),
            summary.holder().role(),
            summary.hosts(),
            summary.issuer(),
            summary.expires().toString());
    if (json) {
      Json.print(out(), shown);
      return;
    }
    Table.pairs()
        .row("Name", shown.name)
        .row("Role", shown.role)
        .row(
            "Hosts", shown.hosts.isEmpty() ? "none: a client only" : String.join(", ", shown.hosts))
        .row("Issuer", shown.issuer)
        .row(summary.expires().isBefore(Instant.now()) ? "Expired" : "Expires", shown.expires)
        .print(out());
  }

  private PrintWriter out() {
    return spec.commandLine().getOut();
  }
}
