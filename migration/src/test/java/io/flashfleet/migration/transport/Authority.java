package io.flashfleet.migration.transport;

import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.InstantSource;
import java.util.List;

/** A certificate authority for one test. */
public record Authority(Path directory) {
  public static Authority in(Path directory) throws IOException {
    new CertificateAuthority(directory, InstantSource.system()).create(Duration.ofDays(1));
    return new Authority(directory);
  }

  /** Issues or renews a TLS directory, which can serve on loopback unless it is read-only. */
  public Path issue(String name, Role role) throws IOException {
    return issue(name, role, Duration.ofDays(1), directory.resolve(name));
  }

  Path issue(String name, Role role, Duration validity, Path target) throws IOException {
    List<String> hosts = role == Role.READ_ONLY ? List.of() : List.of("127.0.0.1");
    new CertificateAuthority(directory, InstantSource.system())
        .issue(new Caller(name, role), hosts, validity, target);
    return target;
  }
}
