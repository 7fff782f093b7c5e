package io.flashfleet.storage.nbd;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static io.flashfleet.storage.DeviceModel.read;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.storage.DeviceModel;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Other people's servers judge the client. */
class NbdClientTest {
  private static final int MIB = 1 << 20;
  private static final Duration BRIEF = Duration.ofSeconds(1);
  private static final Duration LONG = Duration.ofMinutes(1);

  @TempDir Path directory;
  private Path image;
  private Path socket;
  private String uri;
  private Process server;

  @BeforeEach
  void makeImage() {
    image = directory.resolve("image");
    socket = directory.resolve("socket");
    uri = "nbd+unix:///?socket=" + socket;
    Tools.run("truncate", "-s", 2 * MIB, image);
  }

  @AfterEach
  void killServer() throws InterruptedException {
    if (server != null) {
      server.destroyForcibly().waitFor();
    }
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "",
        "--no-sr",
        "--mask-handshake=0",
        "--filter=nozero",
        "--filter=blocksize-policy blocksize-minimum=4096 blocksize-preferred=4096"
            + " blocksize-maximum=64k blocksize-error-policy=error"
      })
  void agreesWithTheModelOnNbdkit(String options) throws Exception {
    nbdkit("file " + image + " " + options);
    try (NbdClient client = NbdClient.open(uri, true)) {
      assertThat(image).hasBinaryContent(new DeviceModel(client, 1).run(100));
      DeviceModel.raceOnOneBlock(client, 20);
      DeviceModel.raceWholeAgainstPart(client, 100);
    }
  }

  @Test
  void agreesWithTheModelOnQemuNbd() throws Exception {
    start("qemu-nbd -t -f raw --discard=unmap -k " + socket + " " + image + " --pid-file");
    try (NbdClient client = NbdClient.open(uri, true)) {
      assertThat(client.blockStatus(MIB, MIB)).containsExactly(Extent.hole(MIB));
      assertThat(image).hasBinaryContent(new DeviceModel(client, 2).run(100));
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"default", "none"})
  void aTrimAllocatesNothingOnAServerThatZeroesByWriting(String fastZero) throws Exception {
    nbdkit("--filter=nozero file " + image + " zeromode=emulate fastzeromode=" + fastZero);
    try (NbdClient client = NbdClient.open(uri, true)) {
      client.write(4096, filled(4096, 1));
      client.flush();
      long before = allocatedBytes();

      client.trim(0, 2 * MIB);
      client.flush();

      assertThat(allocatedBytes()).isLessThanOrEqualTo(before).isLessThan(MIB);
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"default", "none"})
  void aTrimFreesSpaceOnAServerThatMakesHoles(String fastZero) throws Exception {
    nbdkit("--filter=nozero file " + image + " zeromode=plugin fastzeromode=" + fastZero);
    try (NbdClient client = NbdClient.open(uri, true)) {
      client.write(MIB, filled(MIB, 1));
      client.flush();

      client.trim(0, 2 * MIB);
      client.flush();

      assertThat(allocatedBytes()).isZero();
    }
  }

  private long allocatedBytes() {
    return 512 * Long.parseLong(Tools.run("stat", "-c", "%b", image).strip());
  }

  @Test
  void readsOverTcpIntoAConfinedBuffer() throws Exception {
    int port;
    try (ServerSocket free = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      port = free.getLocalPort();
    }
    start("nbdkit -f -i 127.0.0.1 -p " + port + " data 7*700 -P");
    try (NbdClient client = NbdClient.open("nbd://127.0.0.1:" + port, true);
        Arena arena = Arena.ofConfined()) {
      MemorySegment target = arena.allocate(client.size()).fill((byte) 1);
      client.read(0, target);
      assertThat(target.mismatch(filled(1024, 7))).isEqualTo(700);
      assertThat(target.asSlice(700).mismatch(filled(324, 0))).isEqualTo(-1);
      assertFails(Kind.NO_SPACE, () -> client.write(512, filled(512, 1)));
    }
  }

  @Test
  void aServerThatRestartsGetsItsUnflushedWritesAgainInOrder() throws Exception {
    String forgetful = "--filter=cache file " + image + " cache=writeback";
    nbdkit(forgetful);
    try (NbdClient client = NbdClient.open(uri, true)) {
      client.write(0, filled(8192, 1));
      client.write(0, filled(512, 2));
      client.writeZeroes(4096, 512, true);
      for (int restart = 0; restart < 2; restart++) {
        killServer();
        assertThat(Files.readAllBytes(image)).startsWith(0);
        nbdkit(forgetful);
        assertThat(read(client, 0, 1024)).startsWith(2).endsWith(1);
      }
      client.flush();
      byte[] stored = Files.readAllBytes(image);
      assertThat(new byte[] {stored[0], stored[512], stored[4096], stored[8191]})
          .containsExactly(2, 1, 0, 1);
    }
  }

  @Test
  void flushedWritesAreNotSentAgain() throws Exception {
    nbdkit("memory 1M");
    try (NbdClient client = NbdClient.open(uri, true)) {
      client.write(0, filled(512, 1));
      client.flush();
      killServer();
      nbdkit("memory 1M");
      assertThat(read(client, 0, 512)).containsOnly(0);
    }
  }

  @Test
  void flushesRatherThanKeepMoreThanTheLimit() throws Exception {
    Path log = directory.resolve("log");
    nbdkit("--filter=log null 1G logfile=" + log);
    try (NbdClient client = NbdClient.open(uri, true)) {
      client.write(0, filled((int) UnflushedWrites.LIMIT_BYTES - MIB, 1));
      assertThat(log).content().doesNotContain("Flush");
      client.write(0, filled(8 * MIB, 1));
      assertThat(log).content().contains("Flush");
    }
  }

  @Test
  void failsDuringAnOutageAndResumesAfterIt() throws Exception {
    nbdkit("file " + image);
    try (NbdClient client = open(BRIEF, LONG)) {
      client.write(0, filled(512, 3));
      killServer();
      assertFails(Kind.IO, client::flush).hasMessageContainingAll("cannot reach", uri);
      nbdkit("memory 1M");
      assertFails(Kind.IO, () -> read(client, 0, 512)).hasMessageContaining("shrunk");
      killServer();
      nbdkit("file " + image);
      await().ignoreExceptions().until(() -> read(client, 0, 512)[0] == 3);
    }
  }

  @Test
  void givesUpOnAServerThatHangs() throws Exception {
    nbdkit("--filter=delay memory 1M rdelay=600");
    try (NbdClient client = open(LONG, BRIEF)) {
      assertFails(Kind.IO, () -> read(client, 0, 512)).hasMessageContaining("no answer");
    }
  }

  @Test
  void aWriteThatTheServerHoldsIsWaitedForAndNotOvertaken() throws Exception {
    Path held = directory.resolve("held");
    Path released = directory.resolve("released");
    Path plugin = directory.resolve("plugin");
    Files.writeString(
        plugin,
        """
        #!/bin/sh
        case $1 in
          thread_model) echo parallel ;;
          get_size) echo 1M ;;
          can_write) ;;
          pread) head -c "$3" /dev/zero ;;
          pwrite)
            cat >/dev/null
            if mkdir %1$s; then while [ -d %1$s ] && [ ! -e %2$s ]; do sleep 0.05; done; fi ;;
          *) exit 2 ;;
        esac
        """
            .formatted(held, released));
    assertThat(plugin.toFile().setExecutable(true)).isTrue();
    nbdkit("sh " + plugin);
    try (NbdClient client = open(BRIEF, BRIEF)) {
      FutureTask<Boolean> first =
          new FutureTask<>(
              () -> {
                client.write(0, filled(512, 1));
                return true;
              });
      Thread.ofPlatform().daemon().start(first);
      await().until(() -> Files.exists(held));

      await().untilAsserted(() -> assertFails(Kind.IO, () -> read(client, 0, 512)));
      assertFails(Kind.IO, () -> client.write(0, filled(512, 2))).hasMessageContaining("earlier");
      assertThat(first).isNotDone();

      Files.createFile(released);
      assertThat(first).succeedsWithin(LONG);
      await().ignoreExceptions().untilAsserted(() -> client.write(0, filled(512, 2)));
    }
  }

  @Test
  void refusalsKeepTheirKind() throws Exception {
    assertFails(Kind.IO, () -> NbdClient.open(uri, true)).hasMessageContaining(uri);
    nbdkit("-r memory 1M");
    assertFails(Kind.NOT_PERMITTED, () -> NbdClient.open(uri, true));
    killServer();
    nbdkit("--filter=error memory 1M error=ENOSPC error-pwrite-rate=1");
    NbdClient client = NbdClient.open(uri, true);
    assertFails(Kind.NO_SPACE, () -> client.write(0, filled(512, 1)));
    Thread.currentThread().interrupt();
    assertThat(read(client, 0, 512)).containsOnly(0);
    assertThat(Thread.interrupted()).isTrue();
    client.close();
    assertFails(Kind.SHUT_DOWN, () -> read(client, 0, 512));
  }

  @Test
  void urisAreCanonical() throws IOException {
    assertThat(NbdUri.parse("nbd://Store_1")).hasToString("nbd://store_1:10809/");
    assertThat(NbdUri.parse("nbd://[::1]:5//a%20b+c")).hasToString("nbd://[::1]:5//a%20b%2Bc");
    assertThat(NbdUri.parse("nbd+unix://?socket=/a%26b")).hasToString("nbd+unix:///?socket=/a%26b");
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "nbd://",
        "nbd://host:70000/",
        "nbd://host/%zz",
        "nbd://host/a?tls=on",
        "nbds://host/",
        "nbd+unix:///disk",
        "nbd+unix:///?socket=%00",
        "nbd+vsock://2/"
      })
  void badUrisAreExplained(String text) {
    assertThat(NbdClient.isUri(text)).isTrue();
    assertFails(Kind.INVALID, () -> NbdUri.parse(text)).hasMessageContaining("nbd://HOST");
  }

  private NbdClient open(Duration outage, Duration reply) throws IOException {
    return new NbdClient(NbdUri.parse(uri), true, new Connector.Timeouts(outage, reply));
  }

  private void nbdkit(String arguments) throws IOException {
    start("nbdkit -f -U " + socket + " " + arguments.trim() + " -P");
  }

  /** The command ends in the flag for a pid file, which the server writes once it listens. */
  private void start(String command) throws IOException {
    Path pidFile = directory.resolve("pid");
    Files.deleteIfExists(pidFile);
    Files.deleteIfExists(socket);
    List<String> words = new ArrayList<>(List.of(command.split(" ")));
    words.set(0, Tools.find(words.getFirst()));
    words.add(pidFile.toString());
    server = new ProcessBuilder(words).redirectError(directory.resolve("errors").toFile()).start();
    await().pollInterval(Duration.ofMillis(5)).until(() -> Files.exists(pidFile));
  }
}
