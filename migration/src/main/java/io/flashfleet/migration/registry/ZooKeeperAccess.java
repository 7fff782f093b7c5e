package io.flashfleet.migration.registry;

import io.flashfleet.migration.transport.Security;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.curator.framework.AuthInfo;
import org.apache.zookeeper.ZooDefs;
import org.apache.zookeeper.client.ZKClientConfig;
import org.apache.zookeeper.data.ACL;
import org.apache.zookeeper.data.Id;
import org.apache.zookeeper.server.auth.DigestAuthenticationProvider;
import org.jspecify.annotations.Nullable;

/**
 * The credentials that a process presents to ZooKeeper, and the ACLs of the nodes that it makes.
 *
 * <p>There are two digest users, which any stock ensemble understands. {@code agent} owns the
 * registry and {@code admin} the coordinators' plans. Without TLS files both have a public
 * password, which stops accidents and nothing more. Everyone presents that password as well, so a
 * fleet that turns TLS on can still open its nodes and give them the new ACL.
 */
public final class ZooKeeperAccess {
  private static final List<String> PUBLIC = List.of("agent:insecure", "admin:insecure");

  /**
   * Lines of {@code user:password}. A user's first line goes into ACLs. Its later lines are older
   * passwords, which still open the nodes that were made with them.
   */
  private final List<String> credentials;

  private final @Nullable Path tlsDirectory;

  private ZooKeeperAccess(List<String> credentials, @Nullable Path tlsDirectory) {
    this.credentials = credentials;
    this.tlsDirectory = tlsDirectory;
  }

  /** Uses a TLS directory's passwords, and its certificate too unless {@code plaintext}. */
  public static ZooKeeperAccess of(Security security, boolean plaintext) throws IOException {
    Path directory = security.directory().orElse(null);
    if (directory == null) {
      return new ZooKeeperAccess(PUBLIC, null);
    }
    Path file = directory.resolve(Security.ZOOKEEPER_FILE);
    if (!Files.isReadable(file)) {
      throw new IOException(
          "cannot read " + file + "; `flashfleet certs issue` makes it for agents and admins");
    }
    List<String> lines =
        Files.readString(file, StandardCharsets.ISO_8859_1)
            .lines()
            .map(String::strip)
            .filter(line -> !line.isEmpty() && !line.startsWith("#"))
            .toList();
    if (!lines.stream().allMatch(line -> line.matches("(agent|admin):\\p{Graph}+"))
        || lines.stream().noneMatch(line -> line.startsWith("agent:"))) {
      throw new IOException(
          file + " must hold a line agent:PASSWORD and, for a coordinator, admin:PASSWORD");
    }
    return new ZooKeeperAccess(lines, plaintext ? null : directory);
  }

  /** For a server with one client, which alone knows the password. */
  static ZooKeeperAccess privately(String password) {
    return new ZooKeeperAccess(List.of("agent:" + password), null);
  }

  Optional<Path> tlsDirectory() {
    return Optional.ofNullable(tlsDirectory);
  }

  /** The ACL of the registry's nodes. */
  List<ACL> agentAcl() throws IOException {
    return acl("agent");
  }

  /** The ACL of nodes that only coordinators may touch. */
  public List<ACL> adminAcl() throws IOException {
    return acl("admin");
  }

  private List<ACL> acl(String user) throws IOException {
    String credential =
        credentials.stream()
            .filter(line -> line.startsWith(user + ":"))
            .findFirst()
            .orElseThrow(
                () ->
                    new IOException(
                        "%s has no password for %s; use a TLS directory issued with --role %s"
                            .formatted(Security.ZOOKEEPER_FILE, user, user)));
    // ZooKeeper asks ACL lists whether they contain null, which immutable lists refuse.
    List<ACL> acl = new ArrayList<>();
    try {
      String digest = DigestAuthenticationProvider.generateDigest(credential);
      acl.add(new ACL(ZooDefs.Perms.ALL, new Id("digest", digest)));
    } catch (NoSuchAlgorithmException e) {
      throw new IOException("cannot hash a ZooKeeper password: " + e.getMessage(), e);
    }
    if (PUBLIC.contains(credential)) {
      acl.addAll(ZooDefs.Ids.READ_ACL_UNSAFE);
    }
    return acl;
  }

  List<AuthInfo> logins() {
    return Stream.concat(credentials.stream(), PUBLIC.stream())
        .distinct()
        .map(line -> new AuthInfo("digest", line.getBytes(StandardCharsets.UTF_8)))
        .toList();
  }

  ZKClientConfig clientConfig() {
    var config = new ZKClientConfig();
    if (System.getProperty("java.security.auth.login.config") == null) {
      config.setProperty(ZKClientConfig.ENABLE_CLIENT_SASL_KEY, "false");
    }
    if (tlsDirectory != null) {
      config.setProperty(ZKClientConfig.SECURE_CLIENT, "true");
      config.setProperty(
          ZKClientConfig.ZOOKEEPER_CLIENT_CNXN_SOCKET,
          "org.apache.zookeeper.ClientCnxnSocketNetty");
      tlsProperties(tlsDirectory).forEach(config::setProperty);
    }
    return config;
  }

  /** ZooKeeper reads these files anew for each connection. */
  static Map<String, String> tlsProperties(Path directory) {
    return Map.of(
        "zookeeper.ssl.keyStore.location",
        directory.resolve(Security.IDENTITY_FILE).toString(),
        "zookeeper.ssl.keyStore.type",
        "PEM",
        "zookeeper.ssl.trustStore.location",
        directory.resolve(Security.AUTHORITIES_FILE).toString(),
        "zookeeper.ssl.trustStore.type",
        "PEM");
  }
}
