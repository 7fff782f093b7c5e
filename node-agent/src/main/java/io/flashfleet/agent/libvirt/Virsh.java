package io.flashfleet.agent.libvirt;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Asks things of libvirt through its own client. Failures carry virsh's reason. */
public final class Virsh {
  /** The URI of the host's own libvirt daemon. */
  public static final String SYSTEM = "qemu:///system";

  private static final Duration LIMIT = Duration.ofSeconds(60);
  private static final Duration ABORT_LIMIT = Duration.ofSeconds(5);
  private static final int ABORTS = 12;
  private static final Pattern DAEMON_VERSION = Pattern.compile("daemon: (\\d+)\\.(\\d+)");

  private final String uri;

  public Virsh(String uri) {
    this.uri = uri;
  }

  /**
   * Migrates a running domain, and its definition if it has one. A migration that outlasts the
   * limit is aborted, which leaves the domain running here.
   */
  public void migrate(String domain, String destinationUri, Duration limit) throws IOException {
    // With --p2p the daemons see the migration through even if this process dies.
    List<String> words = new ArrayList<>(List.of("migrate", "--live", "--p2p"));
    if (info(domain, "Persistent").equals("yes")) {
      words.addAll(List.of("--persistent", "--undefinesource"));
    }
    words.addAll(List.of("--domain", domain, "--desturi", destinationUri));
    try (Call call = new Call(words)) {
      if (!call.endsWithin(limit)) {
        abort(domain, call);
        // The abort may have come too late, and then the migration has succeeded.
        if (call.hasFailed()) {
          throw new IOException(
              "the migration of %s took over %d s and was aborted"
                  .formatted(domain, limit.toSeconds()));
        }
      }
      call.output();
    }
  }

  /** Returns the definition of a domain that is shut off and would boot afresh from it. */
  public Domain stoppedDomain(String domain) throws IOException {
    String state = info(domain, "State");
    if (!state.equals("shut off")) {
      throw new IOException("domain %s is %s. Shut it down first.".formatted(domain, state));
    }
    if (info(domain, "Managed save").equals("yes")) {
      throw new IOException(
          "domain " + domain + " has a saved state. Start it, then shut it down first.");
    }
    return domain(domain);
  }

  /** Returns a domain's definition, passwords included: defining it again must not drop them. */
  public Domain domain(String domain) throws IOException {
    String xml = run("dumpxml", "--inactive", "--security-info", "--domain", domain);
    return Domain.read(new ByteArrayInputStream(xml.getBytes(UTF_8)));
  }

  public void define(Domain domain) throws IOException {
    Path file = Files.createTempFile("flashfleet", ".xml");
    try {
      run("define", "--file", Files.writeString(file, domain.toString()).toString());
    } finally {
      Files.delete(file);
    }
  }

  /** Returns the best way to reconnect that the daemon knows. */
  public Reconnect reconnect() throws IOException {
    Matcher version = DAEMON_VERSION.matcher(run("version", "--daemon"));
    if (!version.find()) {
      throw new IOException("virsh did not give the daemon's version. Choose with --reconnect.");
    }
    int release = Integer.parseInt(version.group(1)) * 1000 + Integer.parseInt(version.group(2));
    if (release < 8002) {
      throw new IOException("this libvirt cannot make QEMU wait for the agent. Upgrade it to 8.2.");
    }
    return release < 9002 ? Reconnect.OVERRIDE : Reconnect.NATIVE;
  }

  /** An abort that comes before libvirt has begun the job does nothing, so it is repeated. */
  private void abort(String domain, Call migration) throws IOException {
    for (int attempt = 0; attempt < ABORTS; attempt++) {
      try (Call abort = new Call(List.of("domjobabort", "--domain", domain))) {
        abort.endsWithin(ABORT_LIMIT);
      }
      if (migration.endsWithin(ABORT_LIMIT)) {
        return;
      }
    }
    throw new IOException(
        "the migration of " + domain + " is overdue and does not stop. See `virsh domjobinfo`.");
  }

  private String info(String domain, String field) throws IOException {
    return run("dominfo", "--domain", domain)
        .lines()
        .filter(line -> line.startsWith(field + ":"))
        .map(line -> line.substring(field.length() + 1).strip())
        .findFirst()
        .orElse("");
  }

  private String run(String... words) throws IOException {
    try (Call call = new Call(List.of(words))) {
      if (!call.endsWithin(LIMIT)) {
        throw new IOException("libvirt at " + uri + " does not answer. Check its daemon.");
      }
      return call.output();
    }
  }

  /** One virsh process. It writes to private files, so that it never waits for a reader. */
  private final class Call implements AutoCloseable {
    private final String verb;
    private final Path out = Files.createTempFile("flashfleet", ".out");
    private final Path err = Files.createTempFile("flashfleet", ".err");
    private final Process process;

    Call(List<String> words) throws IOException {
      verb = words.getFirst();
      ProcessBuilder builder = new ProcessBuilder("virsh", "--quiet", "--connect", uri);
      builder.command().addAll(words);
      builder.environment().put("LC_ALL", "C.UTF-8");
      builder.environment().remove("LANGUAGE");
      try {
        process = builder.redirectOutput(out.toFile()).redirectError(err.toFile()).start();
        process.getOutputStream().close();
      } catch (IOException e) {
        deleteFiles();
        throw new IOException("cannot run virsh. Install libvirt's client programs.", e);
      }
    }

    boolean endsWithin(Duration limit) throws IOException {
      try {
        return process.waitFor(limit);
      } catch (InterruptedException e) {
        Thread.currentThread().interrupt();
        throw new InterruptedIOException("interrupted while waiting for virsh " + verb);
      }
    }

    boolean hasFailed() {
      return process.exitValue() != 0;
    }

    String output() throws IOException {
      if (hasFailed()) {
        String reason = new String(Files.readAllBytes(err), UTF_8).replaceAll("(?m)^error: ", "");
        throw new IOException("virsh " + verb + " failed: " + reason.strip().replace("\n", ": "));
      }
      return Files.readString(out);
    }

    @Override
    public void close() throws IOException {
      process.destroyForcibly();
      deleteFiles();
    }

    private void deleteFiles() throws IOException {
      Files.delete(out);
      Files.delete(err);
    }
  }
}
