package io.flashfleet.chaos.fleet;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.io.Closer;
import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.GetStatusRequest;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Two coordinators and two agents on a three-server ensemble, set up as the manual says. */
class EnsembleIT {
  @TempDir Path directory;
  private final Closer running = Closer.create();

  @AfterEach
  void stop() throws IOException {
    running.close();
  }

  @Test
  void aHostIsEvacuatedOverTlsWithOneServerDeadAndTheFirstLeaderDeposed() throws IOException {
    succeed("certs", "init", "--ca-dir", directory.resolve("ca"));
    List<StockZooKeeper> servers = new ArrayList<>();
    String ensemble = "--zookeeper=" + startEnsemble(servers);
    var coordinators = new Coordinators();
    running.register(coordinators::close);
    String admin = "--tls-dir=" + issue("admin", "admin");
    for (int i = 0; i < 2; i++) {
      coordinators.start(directory, List.of(), loopback(), ensemble, admin);
    }
    AgentProcess a = agent("a", ensemble);
    AgentProcess b = agent("b", ensemble);
    String first = coordinators.awaitLogged(" leads");
    String second = coordinators.otherThan(first);
    Path image = Files.write(directory.resolve("d.raw"), new byte[4 << 20]);
    String uri =
        a.attach("d", image, "--mode", "write-back", "--cleaning", "off", "--admit-after", 0);
    Tools.run("qemu-io", "-f", "raw", "-c", "write -P 7 0 64k", uri);

    servers.getFirst().close();
    signal("STOP", coordinators.at(first).pid());
    coordinators.awaitLogged(second + " leads");
    signal("CONT", coordinators.at(first).pid());

    String viaFirst = "--coordinator=" + first;
    await()
        .atMost(Coordinators.PATIENCE)
        .until(
            () ->
                Flashfleet.attemptHere(viaFirst, admin, "place", "--count=2", "--strategy=striping")
                    .out()
                    .contains("b"));
    await()
        .atMost(Coordinators.PATIENCE)
        .until(
            () -> Flashfleet.attemptHere(viaFirst, admin, "host", "evacuate", "a").status() == 0);
    coordinators.awaitLogged("a holds no disks and no dirty data");

    assertThat(b.disk("d").getOwner()).isEqualTo("b");
    assertThat(b.disk("d").getEpoch()).isEqualTo(2);
    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 7 0 64k", b.nbdUri("d"));
    assertThat(succeed(viaFirst, admin, "events")).containsOnlyOnce("Moved disk:d from a to b");
  }

  private String startEnsemble(List<StockZooKeeper> servers) throws IOException {
    Path tls = issue("zookeeper", "agent");
    List<String> common = new ArrayList<>();
    common.add("serverCnxnFactory=org.apache.zookeeper.server.NettyServerCnxnFactory");
    common.add("ssl.keyStore.location=" + tls.resolve("identity.pem"));
    common.add("ssl.trustStore.location=" + tls.resolve("ca.pem"));
    common.add("ssl.clientHostnameVerification=false");
    common.add("secureClientPortAddress=127.0.0.1");
    for (int id = 1; id <= 3; id++) {
      common.add("server." + id + "=" + loopback() + ":" + Flashfleet.freePort());
    }
    List<String> addresses = new ArrayList<>();
    for (int id = 1; id <= 3; id++) {
      int port = Flashfleet.freePort();
      List<String> settings = new ArrayList<>(common);
      settings.add("secureClientPort=" + port);
      servers.add(new StockZooKeeper(directory, id, List.of(), settings));
      running.register(servers.getLast()::close);
      addresses.add("127.0.0.1:" + port);
    }
    return String.join(",", addresses);
  }

  private AgentProcess agent(String name, String ensemble) {
    AgentProcess agent = AgentProcess.in(directory, name);
    running.register(agent::close);
    agent.flags(ensemble, "--listen", loopback(), "--tls-dir", issue(name, "agent")).start();
    await()
        .atMost(Coordinators.PATIENCE)
        .until(
            () ->
                agent
                    .admin()
                    .getStatus(GetStatusRequest.getDefaultInstance())
                    .getZookeeperConnected());
    return agent;
  }

  private Path issue(String name, String role) {
    Path tls = directory.resolve("tls-" + name);
    String authority = "--ca-dir=" + directory.resolve("ca");
    succeed("certs", "issue", name, "--role", role, "--host=127.0.0.1", authority, "--out", tls);
    return tls;
  }

  private static void signal(String name, long pid) {
    Tools.run("bash", "-c", "kill -s \"$0\" \"$1\"", name, pid);
  }

  private static String loopback() {
    return "127.0.0.1:" + Flashfleet.freePort();
  }

  static String succeed(Object... words) {
    Tools.Result result = Flashfleet.attemptHere(words);
    assertThat(result.status()).as(result.err()).isZero();
    return result.out();
  }
}
