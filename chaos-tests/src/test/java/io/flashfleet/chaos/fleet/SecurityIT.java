package io.flashfleet.chaos.fleet;

import static io.flashfleet.chaos.fleet.EnsembleIT.succeed;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.google.common.reflect.ClassPath;
import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.DaemonProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.ReportsGrpc;
import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ChannelCredentials;
import io.grpc.ClientCall;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.ServiceDescriptor;
import io.grpc.Status;
import io.grpc.TlsChannelCredentials;
import io.grpc.health.v1.HealthGrpc;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.reflection.v1.ServerReflectionGrpc;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestInstance;
import org.junit.jupiter.api.io.TempDir;

/** A real agent and a real coordinator, with TLS on every link, ZooKeeper's included. */
@TestInstance(TestInstance.Lifecycle.PER_CLASS)
class SecurityIT {
  private static final Set<Status.Code> REFUSALS =
      Set.of(Status.Code.PERMISSION_DENIED, Status.Code.UNAUTHENTICATED);

  private final int agentPort = Flashfleet.freePort();
  private final int coordinatorPort = Flashfleet.freePort();
  private Path directory;
  private DaemonProcess coordinator;
  private AgentProcess agent;

  @BeforeAll
  void start(@TempDir Path temporary) {
    directory = temporary;
    for (String authority : List.of("ca", "other-ca")) {
      succeed("certs", "init", "--ca-dir", directory.resolve(authority));
    }
    issue("ca", "a", "agent", "--host=127.0.0.1");
    issue("ca", "peer", "agent", "--host=127.0.0.1");
    issue("ca", "coordinator", "admin", "--host=127.0.0.1");
    issue("ca", "operator", "admin");
    issue("ca", "viewer", "read-only");
    issue("other-ca", "foreigner", "admin");
    String zooKeeper = "127.0.0.1:" + Flashfleet.freePort();
    coordinator =
        DaemonProcess.start(
            directory.resolve("coordinator.log"),
            List.of(),
            "coordinator",
            "--state-dir=" + directory.resolve("coordinator"),
            "--listen=127.0.0.1:" + coordinatorPort,
            "--embedded-zookeeper=" + zooKeeper,
            "--report-interval=500ms",
            "--tls-dir=" + tls("coordinator"));
    agent =
        AgentProcess.in(directory, "a")
            .flags("--zookeeper", zooKeeper, "--listen", "127.0.0.1:" + agentPort)
            .flags("--tls-dir", tls("a"))
            .start();
  }

  @AfterAll
  void stop() {
    Optional.ofNullable(agent).ifPresent(AgentProcess::close);
    Optional.ofNullable(coordinator).ifPresent(DaemonProcess::close);
  }

  @Test
  void everyRpcRefusesAPeerWithoutOurCertificate() throws Exception {
    File ours = tls("viewer").resolve("ca.pem").toFile();
    List<ChannelCredentials> strangers =
        List.of(
            InsecureChannelCredentials.create(),
            TlsChannelCredentials.newBuilder().trustManager(ours).build(),
            credentials("foreigner"));
    for (ChannelCredentials stranger : strangers) {
      for (int port : List.of(agentPort, coordinatorPort)) {
        assertThat(callAll(port, stranger).values()).containsOnly(Status.Code.UNAVAILABLE);
      }
    }
  }

  @Test
  void everyRpcAdmitsExactlyItsRoles() throws Exception {
    Set<String> served = new HashSet<>();
    for (int port : List.of(agentPort, coordinatorPort)) {
      Map<String, Status.Code> viewer = callAll(port, credentials("viewer"));
      Map<String, Status.Code> peer = callAll(port, credentials("peer"));
      Map<String, Status.Code> operator = callAll(port, credentials("operator"));
      operator.values().removeIf(Status.Code.UNIMPLEMENTED::equals);
      served.addAll(operator.keySet());
      for (String rpc : operator.keySet()) {
        boolean onlyReads =
            rpc.matches("grpc\\..*|.*\\.(Admin|BootCacheAdmin|Fleet)/(Get.*|List.*|Place)");
        boolean forAgents = rpc.matches(".*\\.(Peer\\w*|BootCachePeer|Replica|Reports)/.*");
        assertThat(operator.get(rpc)).as("admin: " + rpc).isNotIn(REFUSALS);
        assertThat(REFUSALS.contains(viewer.get(rpc))).as("viewer: " + rpc).isEqualTo(!onlyReads);
        assertThat(REFUSALS.contains(peer.get(rpc)))
            .as("agent: " + rpc)
            .isEqualTo(!onlyReads && !forAgents);
      }
    }
    assertThat(served)
        .containsAll(everyRpc().stream().map(MethodDescriptor::getFullMethodName).toList());
  }

  @Test
  void anAgentReportsOnlyForItself() throws IOException {
    ManagedChannel channel = open(coordinatorPort, credentials("peer"));
    try {
      HostReport forged = HostReport.newBuilder().setName("a").build();
      assertThatThrownBy(() -> ReportsGrpc.newBlockingStub(channel).report(forged))
          .hasMessageContaining("the certificate of peer cannot report for a");
    } finally {
      channel.shutdownNow();
    }
  }

  @Test
  void theFleetWorksOverTlsAndTheCoordinatorLendsNobodyItsRole() throws IOException {
    agent.attach("d", Files.write(directory.resolve("d.raw"), new byte[1 << 20]));
    await()
        .atMost(Duration.ofSeconds(30))
        .until(() -> as("viewer", "fleet", "status", "--vms").out().contains("disk:d"));
    assertThat(as("viewer", "disk", "show", "d").out()).contains("write-through");
    assertThat(as("viewer", "disk", "detach", "d").err()).contains("has the role read-only");
    assertThat(as("operator", "disk", "detach", "d").status()).isZero();
  }

  @Test
  void opensslAcceptsOurCertificates() {
    Path home = tls("a");
    Tools.run(
        "openssl",
        "verify",
        "-x509_strict",
        "-purpose=sslserver",
        "-verify_ip=127.0.0.1",
        "-CAfile=" + home.resolve("ca.pem"),
        home.resolve("identity.pem"));
    assertThat(tls("viewer").resolve("zookeeper.secret")).doesNotExist();
    assertThat(home.resolve("zookeeper.secret")).content().doesNotContain("admin:");
  }

  /** Sends each RPC no message at all: a call that is let in fails later, and changes nothing. */
  private static Map<String, Status.Code> callAll(int port, ChannelCredentials credentials)
      throws Exception {
    ManagedChannel channel = open(port, credentials);
    Map<String, Status.Code> codes = new TreeMap<>();
    try {
      for (MethodDescriptor<?, ?> rpc : everyRpc()) {
        codes.put(rpc.getFullMethodName(), call(channel, rpc));
      }
    } finally {
      channel.shutdownNow();
    }
    return codes;
  }

  private static <Q, R> Status.Code call(Channel channel, MethodDescriptor<Q, R> rpc) {
    var code = new CompletableFuture<Status.Code>();
    ClientCall<Q, R> call =
        channel.newCall(rpc, CallOptions.DEFAULT.withDeadlineAfter(30, TimeUnit.SECONDS));
    call.start(
        new ClientCall.Listener<>() {
          @Override
          public void onClose(Status status, Metadata trailers) {
            code.complete(status.getCode());
          }
        },
        new Metadata());
    call.request(Integer.MAX_VALUE);
    call.halfClose();
    return code.join();
  }

  /** Found on the class path, so that a service added later cannot be left out. */
  private static List<MethodDescriptor<?, ?>> everyRpc() throws Exception {
    List<MethodDescriptor<?, ?>> rpcs = new ArrayList<>();
    rpcs.addAll(HealthGrpc.getServiceDescriptor().getMethods());
    rpcs.addAll(ServerReflectionGrpc.getServiceDescriptor().getMethods());
    for (Class<?> type : Contracts.SERVICES) {
      rpcs.addAll(
          ((ServiceDescriptor) type.getMethod("getServiceDescriptor").invoke(null)).getMethods());
    }
    assertThat(Contracts.SERVICES).contains(AdminGrpc.class, FleetGrpc.class);
    return rpcs;
  }

  private static final class Contracts {
    static final List<Class<?>> SERVICES = scan();

    private static List<Class<?>> scan() {
      try {
        return ClassPath.from(AdminGrpc.class.getClassLoader())
            .getTopLevelClasses(AdminGrpc.class.getPackageName())
            .stream()
            .filter(type -> type.getName().endsWith("Grpc"))
            .<Class<?>>map(ClassPath.ClassInfo::load)
            .toList();
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  private static ManagedChannel open(int port, ChannelCredentials credentials) {
    return NettyChannelBuilder.forAddress(new InetSocketAddress("127.0.0.1", port), credentials)
        .build();
  }

  /** Every client trusts our servers, so that a refusal is the server's. */
  private ChannelCredentials credentials(String holder) throws IOException {
    File identity = tls(holder).resolve("identity.pem").toFile();
    return TlsChannelCredentials.newBuilder()
        .keyManager(identity, identity)
        .trustManager(directory.resolve("ca/ca.pem").toFile())
        .build();
  }

  private Tools.Result as(String holder, String... words) {
    List<Object> flags =
        List.of("--agent=127.0.0.1:" + coordinatorPort, "--tls-dir=" + tls(holder));
    return Flashfleet.attemptHere(Stream.concat(flags.stream(), Stream.of(words)).toArray());
  }

  private void issue(String authority, String holder, String role, String... flags) {
    List<Object> words = new ArrayList<>(List.of("certs", "issue", holder, "--role", role));
    words.addAll(List.of("--ca-dir", directory.resolve(authority), "--out", tls(holder)));
    words.addAll(List.of(flags));
    succeed(words.toArray());
  }

  private Path tls(String holder) {
    return directory.resolve("tls").resolve(holder);
  }
}
