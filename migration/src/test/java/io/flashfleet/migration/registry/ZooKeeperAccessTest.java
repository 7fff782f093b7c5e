package io.flashfleet.migration.registry;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.flashfleet.migration.transport.Authority;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Role;
import io.flashfleet.migration.transport.Security;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Callable;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.retry.RetryOneTime;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.ZooDefs;
import org.apache.zookeeper.data.ACL;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ZooKeeperAccessTest {
  private static final Endpoint.Tcp ANY_PORT = Endpoint.tcp("127.0.0.1:0");

  @TempDir Path directory;
  private Authority authority;

  @BeforeEach
  void makeAuthority() throws IOException {
    authority = Authority.in(directory.resolve("ca"));
  }

  @Test
  void withTlsOnlyTheFleetsCertificatesConnect() throws Exception {
    Path foreign = Authority.in(directory.resolve("other")).issue("a", Role.AGENT);
    Path agent = authority.issue("a", Role.AGENT);
    ZooKeeperAccess foreignAccess = access(foreign, false);
    // The stranger trusts the server, so that any refusal is the server's.
    Files.copy(
        agent.resolve(Security.AUTHORITIES_FILE),
        foreign.resolve(Security.AUTHORITIES_FILE),
        StandardCopyOption.REPLACE_EXISTING);
    try (var server = serve(access(authority.issue("c", Role.ADMIN), false));
        var member = ZooKeeperRegistry.connect(server.hosts(), access(agent, false));
        var plain = ZooKeeperRegistry.connect(server.hosts(), access(agent, true));
        var stranger = ZooKeeperRegistry.connect(server.hosts(), foreignAccess)) {
      assertThat(member.claim("disk", "a")).isEqualTo(new Ownership("a", 1));
      await()
          .during(Duration.ofSeconds(1))
          .until(() -> !plain.isConnected() && !stranger.isConnected());
    }
  }

  @Test
  void nodesAreClosedToStrangersAndPlansToAgents() throws Exception {
    ZooKeeperAccess admin = access(authority.issue("c", Role.ADMIN), true);
    ZooKeeperAccess agent = access(authority.issue("a", Role.AGENT), true);
    try (var server = serve(admin);
        var plans = session(server, admin, "/plans", admin.adminAcl());
        var member = session(server, agent, "/flashfleet", agent.agentAcl());
        CuratorFramework stranger = anonymous(server)) {
      plans.call(client -> client.create().forPath("/plans/one"));
      member.call(client -> client.create().forPath("/flashfleet/disk"));

      List<ZooKeeperSession.Call<?>> onPlans =
          List.of(
              client -> client.getData().forPath("/plans/one"),
              client -> client.create().forPath("/plans/two"),
              client -> client.delete().forPath("/plans/one"),
              client -> client.setACL().withACL(ZooDefs.Ids.OPEN_ACL_UNSAFE).forPath("/"));
      for (var call : onPlans) {
        assertThatThrownBy(() -> member.call(call)).hasMessageContaining("denies access");
      }
      assertRefused(() -> stranger.getData().forPath("/flashfleet/disk"));
      assertRefused(() -> stranger.delete().forPath("/flashfleet/disk"));
      assertRefused(() -> stranger.create().forPath("/litter"));
      assertThatThrownBy(agent::adminAcl).hasMessageContaining("--role admin");
    }
  }

  @Test
  void anInsecureFleetKeepsItsRecordsWhenItGetsPasswords() throws Exception {
    ZooKeeperAccess open = ZooKeeperAccess.of(Security.insecure(), false);
    try (var server = serve(open);
        var before = ZooKeeperRegistry.connect(server.hosts(), open);
        CuratorFramework stranger = anonymous(server)) {
      before.claim("disk", "a");
      assertRefused(() -> stranger.setData().forPath("/flashfleet/disks/disk"));

      ZooKeeperAccess closed = access(authority.issue("a", Role.AGENT), true);
      try (var after = ZooKeeperRegistry.connect(server.hosts(), closed)) {
        assertThat(after.ownerOf("disk")).contains(new Ownership("a", 1));
      }
      assertThatThrownBy(() -> before.ownerOf("disk")).hasMessageContaining("denies access");
    }
  }

  private static void assertRefused(Callable<?> call) {
    assertThatThrownBy(call::call).isInstanceOf(KeeperException.NoAuthException.class);
  }

  private EmbeddedZooKeeper serve(ZooKeeperAccess access) throws IOException {
    return EmbeddedZooKeeper.start(directory.resolve("data"), ANY_PORT, access);
  }

  private static ZooKeeperSession session(
      EmbeddedZooKeeper server, ZooKeeperAccess access, String root, List<ACL> acl) {
    return new ZooKeeperSession(server.hosts(), access, root, acl, Duration.ofSeconds(30));
  }

  private static CuratorFramework anonymous(EmbeddedZooKeeper server) {
    CuratorFramework client =
        CuratorFrameworkFactory.newClient(server.hosts(), new RetryOneTime(1));
    client.start();
    return client;
  }

  private static ZooKeeperAccess access(Path tls, boolean plaintext) throws IOException {
    try (Security security = Security.load(tls)) {
      return ZooKeeperAccess.of(security, plaintext);
    }
  }
}
