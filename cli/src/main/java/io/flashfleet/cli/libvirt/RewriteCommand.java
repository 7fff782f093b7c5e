package io.flashfleet.cli.libvirt;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.agent.libvirt.DiskXml;
import io.flashfleet.agent.libvirt.Domain;
import io.flashfleet.agent.libvirt.DomainDisk;
import io.flashfleet.agent.libvirt.Reconnect;
import io.flashfleet.agent.libvirt.Virsh;
import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.InputStream;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Function;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** What {@code enable} and {@code disable} share: where the XML comes from, and where it goes. */
abstract class RewriteCommand extends AgentClientCommand {
  private static final Pattern NOT_ASCII = Pattern.compile("[^\\x00-\\x7f]");

  @Parameters(paramLabel = "DOMAIN", arity = "0..1", description = "A domain that is shut off.")
  @Nullable String domainName;

  @Option(
      names = "--file",
      paramLabel = "XML",
      description = "Read the domain from a file, and print the result instead of defining it.")
  @Nullable Path file;

  @Option(
      names = "--disk",
      paramLabel = "DEV",
      description = "Only this disk, such as vda. May be repeated.")
  List<String> targets = new ArrayList<>();

  @Option(names = "--dry-run", description = "Print the new XML and change nothing.")
  boolean dryRun;

  @Option(
      names = {"-c", "--connect"},
      paramLabel = "URI",
      defaultValue = "${env:LIBVIRT_DEFAULT_URI:-" + Virsh.SYSTEM + "}",
      description = "The libvirt daemon. Default: LIBVIRT_DEFAULT_URI, else " + Virsh.SYSTEM)
  String uri;

  @Option(
      names = "--reconnect",
      paramLabel = "native|override",
      description =
          "How QEMU is told to wait for a restarting agent. native needs libvirt 9.2. Default: "
              + "by the daemon's version, and override with --file.")
  @Nullable Reconnect reconnect;

  @Mixin SocketFlag socketFlag;

  /** The domain that a command is editing, with the disks that were chosen. */
  record Rewrite(
      Domain domain, List<DomainDisk> disks, Path socket, DiskXml xml, Reconnect reconnect) {}

  /** Edits the disks, tells the agent unless this is a dry run, and calls {@link #save}. */
  abstract void rewrite(Rewrite rewrite, AdminGrpc.AdminBlockingStub agent) throws IOException;

  @Override
  protected final void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) throws IOException {
    if ((domainName == null) == (file == null)) {
      throw misuse("give either a DOMAIN or --file");
    }
    Domain domain = load();
    List<DomainDisk> disks = chosen(domain);
    Path socket = socketFlag.resolve(agent);
    Reconnect route = reconnect;
    if (route == null) {
      route = file == null ? new Virsh(uri).reconnect() : Reconnect.OVERRIDE;
    }
    rewrite(new Rewrite(domain, disks, socket, new DiskXml(domain, socket), route), agent);
  }

  final void save(Rewrite rewrite) throws IOException {
    rewrite.xml().setReconnect(rewrite.reconnect());
    if (!printsXml()) {
      new Virsh(uri).define(rewrite.domain());
      return;
    }
    String xml = rewrite.domain().toString();
    if (!System.out.charset().equals(UTF_8)) {
      xml = NOT_ASCII.matcher(xml).replaceAll(c -> "&#" + c.group().codePointAt(0) + ";");
    }
    out().print(xml);
  }

  /** Prints what happens to a disk: on standard error, if standard output carries the XML. */
  final void report(DomainDisk disk, String outcome) {
    (printsXml() ? err() : out()).println(disk.target() + ": " + outcome);
  }

  /** Makes a call about a disk that the agent may not know. */
  static Optional<Disk> ifKnown(String name, Function<DiskRequest, Disk> call) {
    try {
      return Optional.of(call.apply(DiskRequest.newBuilder().setName(name).build()));
    } catch (StatusRuntimeException e) {
      if (e.getStatus().getCode() == Status.Code.NOT_FOUND) {
        return Optional.empty();
      }
      throw e;
    }
  }

  private boolean printsXml() {
    return dryRun || file != null;
  }

  private Domain load() throws IOException {
    if (file == null) {
      String name = Objects.requireNonNull(domainName);
      return dryRun ? new Virsh(uri).domain(name) : new Virsh(uri).stoppedDomain(name);
    }
    if (Files.isDirectory(file)) {
      throw new IOException(file + " is a directory. Give a file of domain XML.");
    }
    try (InputStream in = Files.newInputStream(file)) {
      return Domain.read(in);
    }
  }

  private List<DomainDisk> chosen(Domain domain) throws IOException {
    List<String> present = domain.disks().stream().map(DomainDisk::target).toList();
    for (String target : targets) {
      if (!present.contains(target)) {
        throw new IOException(
            "domain %s has no disk %s. Choose from %s.".formatted(domain.name(), target, present));
      }
    }
    return domain.disks().stream()
        .filter(disk -> targets.isEmpty() || targets.contains(disk.target()))
        .toList();
  }
}
