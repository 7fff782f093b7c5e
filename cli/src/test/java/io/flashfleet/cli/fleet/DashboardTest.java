package io.flashfleet.cli.fleet;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.flashfleet.coordinator.Coordinator;
import io.flashfleet.coordinator.CoordinatorSettings;
import io.flashfleet.coordinator.leader.BalancePolicy;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.ReportsGrpc;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URLEncoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Base64;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A real coordinator's page, in a real browser and on the wire. */
class DashboardTest {
  private static final String HOSTILE = "'\"></a><img src=x><script>alert(1)</script>&amp;{}%s";
  private static final String AS_TEXT =
      "'\"&gt;&lt;/a&gt;&lt;img src=x&gt;&lt;script&gt;alert(1)&lt;/script&gt;&amp;amp;{}%s";
  private static final String LOCAL = "Host: localhost";

  @TempDir Path directory;
  private int port;

  @Test
  void chromiumShowsTheFleetAndHostileNamesStayText() throws IOException {
    try (Coordinator coordinator = start(null);
        var channels = new Channels(Security.insecure());
        var agents = Executors.newSingleThreadScheduledExecutor()) {
      var reports = ReportsGrpc.newBlockingStub(channels.to(Endpoint.tcp(coordinator.address())));
      var window = new AtomicLong();
      var reporting =
          agents.scheduleWithFixedDelay(
              () -> {
                reports.report(crowded(window.incrementAndGet()));
                reports.report(empty());
              },
              0,
              50,
              TimeUnit.MILLISECONDS);
      await()
          .atMost(Duration.ofSeconds(30))
          .until(() -> get("/", LOCAL).contains("advised") && window.get() > 13);

      String dom =
          Tools.run(
              "chromium-headless-shell",
              "--no-sandbox",
              "--disable-gpu",
              "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
              "--user-data-dir=" + directory.resolve("browser"),
              "--dump-dom",
              "http://127.0.0.1:" + port + "/?paused&find=" + URLEncoder.encode(HOSTILE, UTF_8));

      assertThat(dom).doesNotContain("<img", "<script", "://").contains("<input");
      assertThat(dom).contains(">host" + AS_TEXT + "</a>", ">vm" + AS_TEXT + "</a>");
      assertThat(dom).contains("<td>disk" + AS_TEXT + "</td>", "<td>warm-up</td>");
      assertThat(dom).contains("host" + AS_TEXT + " is at 95%, over 90%; spare will be at 40%");
      assertThat(dom).contains("class=\"over\"", "<span>37.0 MiB</span>", "<span>75%</span>");
      assertThat(dom).containsPattern("class=\"line share\".*? d=\"M[\\d.]+ 0.0h0L");
      assertThat(get("/?find=spare", LOCAL)).contains("Refresh: 5").doesNotContain("37.0 MiB");
      reporting.cancel(false);
    }
  }

  @Test
  void withoutAPasswordOnlyLoopbackNamesAreServed() throws IOException {
    try (var _ = start(null)) {
      assertThat(get("/", LOCAL)).startsWith("HTTP/1.1 200").contains("default-src 'none'");
      assertThat(get("/dashboard.css", "Host: [::1]:80")).startsWith("HTTP/1.1 200");
      for (String name : new String[] {"evil.test", "localhost.evil.test", "127.0.0.1.evil.test"}) {
        assertThat(get("/", "Host: " + name)).startsWith("HTTP/1.1 403");
      }
      assertThat(get("/", LOCAL + "\r\nX-Forwarded-For: 192.0.2.1")).startsWith("HTTP/1.1 403");
      assertThat(get("/metrics", "Host: coord.test")).contains("flashfleet_coordinator_leader");
      assertThat(get("/../pom.xml", LOCAL)).startsWith("HTTP/1.1 404");
      assertThat(get("/?find=%zz", LOCAL)).startsWith("HTTP/1.1 400");
      assertThat(request("POST /", LOCAL)).startsWith("HTTP/1.1 405");
      assertThat(request("POST /metrics", LOCAL)).startsWith("HTTP/1.1 405");
      assertThat(request("GET /metrics-of-others", LOCAL)).startsWith("HTTP/1.1 404");
    }
  }

  @Test
  void aPasswordIsAskedOfEveryone() throws IOException {
    Path file = Files.writeString(directory.resolve("password"), "short\n");
    assertThatThrownBy(() -> start(file)).hasMessageContaining("one line of 16");
    Files.writeString(file, "\uFEFFa long: pässword here\r\n");
    try (var _ = start(file)) {
      assertThat(get("/", LOCAL)).startsWith("HTTP/1.1 401").contains("Basic realm");
      assertThat(get("/", login("a long: pässword her"))).startsWith("HTTP/1.1 401");
      assertThat(get("/", LOCAL + "\r\nAuthorization: Basic !")).startsWith("HTTP/1.1 401");
      assertThat(get("/", login("a long: pässword here"))).startsWith("HTTP/1.1 200");
    }
  }

  private static String login(String password) {
    return "Host: coord.test\r\nAuthorization: Basic "
        + Base64.getEncoder().encodeToString(("ops:" + password).getBytes(UTF_8));
  }

  private static HostReport.Builder host(String name) {
    return HostReport.newBuilder()
        .setName(name)
        .setAddress("127.0.0.1:1")
        .setCapacityBytes(100 << 20);
  }

  private static HostReport crowded(long window) {
    HostReport.Builder host = host("host" + HOSTILE);
    host.addVmsBuilder().setName("db").setDemandBytes(55 << 20).setDemandWindows(window);
    host.addVmsBuilder()
        .setName("vm" + HOSTILE)
        .setDemandBytes(40 << 20)
        .setShareBytes(37 << 20)
        .setReadHitBytes(3 * window)
        .setReadMissBytes(window)
        .setDemandWindows(window);
    return host.build();
  }

  private static HostReport empty() {
    return host("spare")
        .addMigrations(
            Migration.newBuilder()
                .setDisk("disk" + HOSTILE)
                .setProblem(HOSTILE)
                .setPhase(Migration.Phase.PHASE_WARM_UP))
        .build();
  }

  private String get(String path, String headers) throws IOException {
    return request("GET " + path, headers);
  }

  /** By hand, because HTTP clients do not let a caller choose the Host header. */
  private String request(String line, String headers) throws IOException {
    try (var socket = new Socket(InetAddress.getLoopbackAddress(), port)) {
      String request = line + " HTTP/1.1\r\n" + headers + "\r\nConnection: close\r\n\r\n";
      socket.getOutputStream().write(request.getBytes(UTF_8));
      return new String(socket.getInputStream().readAllBytes(), UTF_8);
    }
  }

  private Coordinator start(@Nullable Path passwordFile) throws IOException {
    try (var free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      port = free.getLocalPort();
    }
    Duration hour = Duration.ofHours(1);
    return Coordinator.start(
        new CoordinatorSettings(
            directory.resolve("state"),
            Endpoint.tcp("127.0.0.1:0"),
            null,
            Endpoint.tcp("127.0.0.1:" + port),
            passwordFile,
            null,
            Endpoint.tcp("127.0.0.1:0"),
            false,
            Duration.ofSeconds(30),
            Duration.ofMillis(100),
            new BalancePolicy(false, Threshold.DEFAULT, 3, hour, hour, 2, hour)),
        Security.insecure());
  }
}
