package io.flashfleet.storage.nbd;

import static io.flashfleet.storage.DeviceModel.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Tools;
import io.flashfleet.storage.file.FileDevice;
import io.flashfleet.storage.file.RawImage;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Random;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Other people's clients judge the server. "quick" serves batches; "slow" needs the workers. */
class NbdToolsTest {
  private static final int MIB = 1 << 20;

  @TempDir Path directory;
  private NbdServer server;
  private FileDevice quick;
  private RawImage slow;

  @BeforeEach
  void serve() throws IOException {
    Tools.run("truncate", "-s", "40M", directory.resolve("quick"), directory.resolve("slow"));
    quick = FileDevice.open(directory.resolve("quick"), true, true);
    slow = RawImage.open(directory.resolve("slow"), true);
    server = NbdServer.listen(directory.resolve("nbd sock"), null, 0600);
    server.export("quick", quick);
    server.export("slow", slow);
  }

  @AfterEach
  void stop() throws IOException {
    server.close();
    quick.close();
    slow.close();
  }

  @Test
  void nbdinfoListsTheExportsAndTheirFeatures() {
    assertThat(Tools.run("nbdinfo", "--list", server.uri("")))
        .contains("newstyle-fixed", "export=\"quick\"", "export=\"slow\"", "base:allocation")
        .contains("export-size: 41943040", "block_size_minimum: 512", "can_multi_conn: true")
        .contains("can_cache: true", "can_df: true", "can_flush: true", "can_fua: true")
        .contains("can_trim: true", "can_zero: true", "is_read_only: false");
  }

  @Test
  void blockStatusShowsTheHoles() throws IOException {
    slow.write(MIB, filled(MIB, 1));
    assertThat(Tools.run("nbdinfo", "--map", server.uri("slow")).trim().split("\\s+"))
        .containsExactly(
            "0 1048576 3 hole,zero 1048576 1048576 0 data 2097152 39845888 3 hole,zero".split(" "));
    assertThat(Tools.run("qemu-img", "map", "--output=json", "-f", "raw", server.uri("slow")))
        .containsPattern("\"start\": 1048576, \"length\": 1048576.*\"data\": true");
  }

  @ParameterizedTest
  @ValueSource(strings = {"quick", "slow"})
  void qemuIoUsesEveryCommand(String name) {
    String script =
        "write -P 1 0 32M;write -f -P 2 512 1k;write -P 3 7 3;write -z 1M 64k;write -z -u 2M 1M;"
            + "discard 4M 1M;flush;read -P 3 7 3;read -P 2 512 1k;read -P 0 1M 64k;read -P 0 2M 1M;"
            + "read -P 1 5M 27M";
    String words =
        "qemu-io;-f;raw;-d;unmap;" + server.uri(name) + (";" + script).replace(";", ";-c;");
    assertThat(Tools.run((Object[]) words.split(";"))).doesNotContain("failed");
  }

  @ParameterizedTest
  @ValueSource(strings = {"quick", "slow"})
  void nbdcopyRoundTripsOverSeveralConnections(String name) throws IOException {
    byte[] content = new byte[8 * MIB];
    new Random(1).nextBytes(content);
    Path source = Files.write(directory.resolve("source"), content);
    Path copy = directory.resolve("copy");
    Tools.run("nbdcopy", "--flush", "-C4", "-T4", "--request-size=16384", source, server.uri(name));
    Tools.run("nbdcopy", server.uri(name), copy);
    Tools.run("qemu-img", "compare", "-f", "raw", "-F", "raw", source, copy);
    Tools.run("qemu-img", "compare", "-f", "raw", "-F", "raw", source, server.uri(name));
  }

  @ParameterizedTest
  @ValueSource(strings = {"quick", "slow"})
  void fioVerifiesADeepQueueOfMixedSizes(String name) {
    Tools.run(
        "fio",
        "--name=verify",
        "--ioengine=nbd",
        "--uri=" + server.uri(name),
        "--rw=randwrite",
        "--bssplit=512/30:4k/50:60k/15:256k/5",
        "--iodepth=100",
        "--size=16M",
        "--verify=crc32c",
        "--verify_state_save=0");
  }

  @ParameterizedTest
  @ValueSource(strings = {"True", "False"})
  void badRequestsGetTheErrorsThatTheProtocolNames(String structured) {
    String script =
        """
        def error(call, *args):
            try:
                call(*args)
            except nbd.Error as e:
                return e.errno
        size = h.get_size()
        h.set_strict_mode(0)
        print(error(h.pread, 1024, size - 512), error(h.pwrite, bytes(1024), size - 512),
              error(h.pread, 512, 2**64 - 512), error(h.zero, 512, size), error(h.trim, 512, size),
              error(h.pread, 512, 1), error(h.pwrite, bytes(100), 0), error(h.pread, 0, 0),
              error(h.pread, 33 << 20, 0), error(h.pwrite, bytes(33 << 20), 0),
              error(h.pread, 512, 0, 1 << 9), error(h.cache, 4096, 0))
        h.pwrite(b'x' * 512, 0)
        assert h.pread(512, 0) == b'x' * 512
        """;
    assertThat(libnbd("h.set_request_structured_replies(" + structured + ")", "quick", script))
        .isEqualToIgnoringNewLines(
            "EINVAL ENOSPC EINVAL ENOSPC EINVAL EINVAL EINVAL EINVAL EINVAL EINVAL EINVAL None");
  }

  @Test
  void aReadOnlyExportRefusesChanges() throws IOException {
    try (FileDevice reader = FileDevice.open(directory.resolve("quick"), false, true)) {
      server.export("reader", reader);
      String script =
          """
          h.set_strict_mode(0)
          try:
              h.pwrite(bytes(512), 0)
          except nbd.Error as e:
              print(h.is_read_only(), e.errno)
          """;
      assertThat(libnbd("pass", "reader", script)).isEqualToIgnoringNewLines("True EPERM");
    }
  }

  @Test
  void anOldClientChoosesByName() {
    assertThat(libnbd("h.set_handshake_flags(0)", "quick", "print(len(h.pread(512, 0)))"))
        .isEqualToIgnoringNewLines("512");
  }

  @Test
  void anUnknownExportIsNamed() {
    assertThat(Tools.attempt("qemu-img", "info", server.uri("other")).err())
        .contains("no disk named 'other'");
    assertThat(Tools.attempt("qemu-img", "info", server.uri("")).err())
        .contains("no default export");
  }

  /** Uses the system's Python, since that is the one for which libnbd is installed. */
  private String libnbd(String setUp, String export, String script) {
    Tools.require(Tools.attempt("/usr/bin/python3", "-c", "import nbd").status() == 0, "libnbd");
    String prologue = "import nbd, sys\nh = nbd.NBD()\n" + setUp + "\nh.connect_uri(sys.argv[1])\n";
    return Tools.run("/usr/bin/python3", "-c", prologue + script, server.uri(export));
  }
}
