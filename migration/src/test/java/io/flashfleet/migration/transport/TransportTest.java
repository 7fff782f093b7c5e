package io.flashfleet.migration.transport;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.GetFleetStatusRequest;
import io.grpc.BindableService;
import io.grpc.Channel;
import io.grpc.ServerServiceDefinition;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.ServerCalls;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.awaitility.Awaitility;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class TransportTest {
  private static final Endpoint ANY_PORT = Endpoint.tcp("127.0.0.1:0");

  /** Answers with the caller's name. */
  private static final List<BindableService> SERVICES =
      List.of(
          new FleetGrpc.FleetImplBase() {
            @Override
            public void getFleetStatus(GetFleetStatusRequest r, StreamObserver<FleetStatus> reply) {
              String caller = Caller.current().map(Caller::name).orElse("anyone");
              reply.onNext(FleetStatus.newBuilder().setLeader(caller).build());
              reply.onCompleted();
            }
          });

  @TempDir Path directory;

  @Test
  void aUnixSocketIsPrivateAndNeverTakenFromTheLiving() throws IOException {
    Path path = directory.resolve("admin.sock");
    var socket = new Endpoint.Unix(path);
    try (var stale = ServerSocketChannel.open(StandardProtocolFamily.UNIX)) {
      stale.bind(UnixDomainSocketAddress.of(path));
    }
    try (var _ = RpcServer.start(socket, Security.insecure(), SERVICES);
        var channels = new Channels(Security.insecure())) {
      assertThat(PosixFilePermissions.toString(Files.getPosixFilePermissions(path)))
          .isEqualTo("rw-------");
      assertThatThrownBy(() -> RpcServer.start(socket, Security.insecure(), SERVICES))
          .hasMessageContaining("in use");
      assertThat(call(channels.to(socket))).isEqualTo("anyone");
    }
    assertThat(directory).isEmptyDirectory();
    Files.writeString(path, "precious");
    assertThatThrownBy(() -> RpcServer.start(socket, Security.insecure(), SERVICES))
        .hasMessageContaining("not a socket");
  }

  /** With gRPC's own back-off, 20 tries would take many minutes. */
  @Test
  void callsKeepTryingAPeerThatIsDownAndReachItOnceItIsBack() throws Exception {
    AtomicInteger tries = new AtomicInteger();
    ConditionFactory eventually =
        Awaitility.await().atMost(Duration.ofMinutes(1)).pollInterval(Duration.ofMillis(5));
    try (var channels = new Channels(Security.insecure())) {
      Endpoint peer;
      Thread listening;
      try (var down = new ServerSocket(0, 0, InetAddress.getLoopbackAddress())) {
        listening = Thread.ofPlatform().daemon().start(() -> hangUpOnCallers(down, tries));
        peer = Endpoint.tcp("127.0.0.1:" + down.getLocalPort());
        Channel channel = channels.to(peer);
        eventually.untilAsserted(
            () -> {
              assertThatThrownBy(() -> call(channel)).isInstanceOf(StatusRuntimeException.class);
              assertThat(tries).hasValueGreaterThan(20);
            });
      }
      listening.join();
      try (var _ = RpcServer.start(peer, Security.insecure(), SERVICES)) {
        eventually.ignoreExceptions().until(() -> call(channels.to(peer)), "anyone"::equals);
      }
    }
  }

  private static void hangUpOnCallers(ServerSocket listener, AtomicInteger callers) {
    while (!listener.isClosed()) {
      try (var _ = listener.accept()) {
        callers.incrementAndGet();
      } catch (IOException closed) {
        return;
      }
    }
  }

  @Test
  void aNewAuthorityTakesEffectWithoutARestartEvenOnOpenConnections() throws IOException {
    Authority old = Authority.in(directory.resolve("old"));
    Authority next = Authority.in(directory.resolve("next"));
    Path served = old.issue("server", Role.AGENT);
    try (Security own = Security.load(served);
        Security before = Security.load(old.issue("before", Role.READ_ONLY));
        Security after = Security.load(next.issue("after", Role.READ_ONLY));
        var server = RpcServer.start(ANY_PORT, own, SERVICES);
        var oldClient = new Channels(before);
        var newClient = new Channels(after)) {
      Channel open = oldClient.to(server.endpoint());
      assertThat(call(open)).isEqualTo("before");

      next.issue("server", Role.AGENT, Duration.ofDays(1), served);
      await().ignoreExceptions().until(() -> call(newClient.to(server.endpoint())).equals("after"));
      await()
          .untilAsserted(() -> assertThatThrownBy(() -> call(open)).hasMessageContaining("UNAUTH"));
    }
  }

  @Test
  void aServerMustBeTheHostThatWasDialled() throws IOException {
    Authority authority = Authority.in(directory);
    try (Security security = Security.load(authority.issue("a", Role.AGENT));
        var server = RpcServer.start(ANY_PORT, security, SERVICES);
        var channels = new Channels(security)) {
      int port = ((Endpoint.Tcp) server.endpoint()).port();
      assertThat(call(channels.to(server.endpoint()))).isEqualTo("a");
      assertThatThrownBy(() -> call(channels.to(new Endpoint.Tcp("localhost", port))))
          .hasStackTraceContaining("localhost found");
    }
  }

  @Test
  void unusableFilesAreRefusedWithTheirCause() throws IOException {
    Authority ours = Authority.in(directory.resolve("ours"));
    Path tls = ours.issue("a", Role.AGENT);
    Path identity = tls.resolve(Security.IDENTITY_FILE);
    String good = Files.readString(identity);
    Path theirs = Authority.in(directory.resolve("theirs")).issue("a", Role.AGENT);
    String foreign = Files.readString(theirs.resolve(Security.IDENTITY_FILE));
    String mark = "-----BEGIN CERTIFICATE";
    Map<String, String> causes =
        Map.of(
            foreign,
            "not a client certificate of an authority in ca.pem",
            good.substring(0, good.indexOf(mark)),
            "no BEGIN CERTIFICATE block",
            good.substring(0, good.length() - 100),
            "a PEM block is damaged or cut short",
            good.replace(mark + "-----\n", mark + "-----\n*"),
            "a PEM block is damaged or cut short",
            foreign.substring(0, foreign.indexOf(mark)) + good.substring(good.indexOf(mark)),
            "belongs to another certificate");
    for (var cause : causes.entrySet()) {
      Files.writeString(identity, cause.getKey());
      assertThatThrownBy(() -> Security.load(tls)).hasMessageContaining(cause.getValue());
    }
    Files.writeString(identity, "\uFEFF" + good.replace("\n", "\r\n"));
    Security.load(tls).close();
    Files.writeString(identity, good.indent(2));
    Security.load(tls).close();

    InstantSource earlier = () -> Instant.now().minusSeconds(600);
    new CertificateAuthority(ours.directory(), earlier)
        .issue(new Caller("a", Role.ADMIN), List.of(), Duration.ofSeconds(1), tls);
    assertThatThrownBy(() -> Security.load(tls)).hasMessageContaining("valid only from");
    assertThatThrownBy(() -> Authority.in(ours.directory())).hasMessageContaining("exists");
  }

  @Test
  void anRpcThatDeclaresNoAccessIsRefusedEvenToAdmins() throws IOException {
    var undeclared =
        FleetGrpc.getGetFleetStatusMethod().toBuilder().setSchemaDescriptor(null).build();
    BindableService service =
        () ->
            ServerServiceDefinition.builder(FleetGrpc.SERVICE_NAME)
                .addMethod(
                    undeclared, ServerCalls.asyncUnaryCall((_, reply) -> reply.onCompleted()))
                .build();
    try (Security admin = Security.load(Authority.in(directory).issue("root", Role.ADMIN));
        var server = RpcServer.start(ANY_PORT, admin, List.of(service));
        var channels = new Channels(admin)) {
      assertThatThrownBy(() -> call(channels.to(server.endpoint())))
          .hasMessageContaining("PERMISSION_DENIED");
    }
  }

  private static String call(Channel channel) {
    return FleetGrpc.newBlockingStub(channel)
        .getFleetStatus(GetFleetStatusRequest.getDefaultInstance())
        .getLeader();
  }
}
