package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.WRITE_THROUGH;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.offline.DirtyImages;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Images on an NBD server, which shows nothing of them but their size. */
class NbdImagesTest extends RealHosts {
  private static final byte[] DATA = RealHost.filled(64 << 10, 2);
  private final List<Process> servers = new ArrayList<>();
  private Path other;
  private String uri;

  @BeforeEach
  void startServer() throws IOException {
    other = Files.write(directory.resolve("other.raw"), RealHost.filled(2 * IMAGE_BYTES, 9));
    uri = "nbd+unix:///?socket=" + directory.resolve("s");
    serve(image);
  }

  @AfterEach
  void stopServers() throws IOException {
    stopHosts();
    servers.forEach(Process::destroyForcibly);
  }

  /** Takes the socket's path over. An earlier server keeps the clients that it has. */
  private void serve(Path file) throws IOException {
    Path socket = directory.resolve("s");
    Files.deleteIfExists(socket);

    Path ready = directory.resolve(servers.size() + ".pid");
    servers.add(
        new ProcessBuilder(
                Tools.find("nbdkit"),
                "-f",
                "-P",
                ready.toString(),
                "-U",
                socket.toString(),
                "file",
                file.toString())
            .start());
    eventually().until(() -> Files.exists(ready));
  }

  private void attachAndWrite(DiskOptions options) throws IOException {
    a.host.attach(new DiskSpec(DISK, uri, ImageFormat.RAW, options), false);
    a.write(DISK, 0, DATA);
    a.exports.device(DISK).flush();
  }

  @ParameterizedTest
  @ValueSource(booleans = {false, true})
  void aDiskDoesNotMoveOntoAnotherExport(boolean isDirty) throws IOException {
    attachAndWrite(isDirty ? STAYS_DIRTY : WRITE_THROUGH);
    serve(other);
    b.start();

    assertRefused(
        Kind.INVALID, "another size here", () -> a.host.move(DISK, "b", MoveOptions.DEFAULTS));

    assertThat(a.host.show(DISK).state()).isEqualTo(DiskInfo.State.OWNED);
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void dirtyDataWaitsForItsOwnExportAfterAnOutage() throws Exception {
    attachAndWrite(STAYS_DIRTY);
    servers.getLast().destroyForcibly().waitFor();
    serve(other);

    assertRefused(Kind.IO, "has another size", () -> a.host.drain(DISK, _ -> {}));
    assertThat(Files.readAllBytes(other)[0]).isEqualTo((byte) 9);

    serve(image);
    a.host.drain(DISK, _ -> {});
    assertThat(Files.readAllBytes(image)).startsWith(DATA);
  }

  @Test
  void anExportThatHasGrownGoesOnAtTheOperatorsWord() throws Exception {
    attachAndWrite(STAYS_DIRTY);
    servers.getLast().destroyForcibly().waitFor();
    Tools.run("truncate", "-s", "16M", image);
    serve(image);

    assertRefused(Kind.IO, "--force", () -> a.host.drain(DISK, _ -> {}));
    a.host.reopen(DISK, new ReopenOptions(null, false, true));
    a.host.drain(DISK, _ -> {});

    assertThat(Files.readAllBytes(image)).startsWith(DATA);
  }

  @Test
  void aStoppedOverlaySeesAChangedBase() throws IOException {
    Path overlay = directory.resolve("top.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", uri, "-F", "raw", overlay);
    a.host.attach(new DiskSpec(DISK, overlay.toString(), ImageFormat.QCOW2, WRITE_THROUGH), false);
    a.read(DISK, 0, DATA.length);
    a.host.release(DISK);
    a.host.drain(DISK, _ -> {});

    Files.write(image, DATA, StandardOpenOption.WRITE);
    a.host.start(DISK);

    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void anExportThatAnAgentHasWithNoClaimIsRefused() throws IOException {
    attachAndWrite(STAYS_DIRTY);
    a.close();
    String key = ImageBackend.at(uri).examine().identity().key();
    registry.replaceImageClaim(key, registry.imageClaim(key).orElseThrow(), null);
    DiskSpec second = new DiskSpec("vm2", uri, ImageFormat.RAW, STAYS_DIRTY);

    assertRefused(
        Kind.IN_USE, "already attached as disk vm1", () -> b.start().host.attach(second, false));
    assertThat(b.host.attach(second, true).state()).isEqualTo(DiskInfo.State.OWNED);
  }

  @Test
  void anOpenExportIsVetoedInEveryMode() throws IOException {
    attachAndWrite(WRITE_THROUGH);
    List<ImageBackend> layers = List.of(ImageBackend.at(uri));
    assertThat(new DirtyImages(a.state).refusal(layers)).isPresent();

    a.host.release(DISK);
    a.host.drain(DISK, _ -> {});
    assertThat(new DirtyImages(a.state).refusal(layers)).isEmpty();
  }

  @Test
  void aQcow2DiskIsKnownByItsExportsSizeNotByItsOwn() throws Exception {
    for (Path file : List.of(image, other)) {
      Tools.run("qemu-img", "create", "-f", "qcow2", file, "8M");
    }
    Tools.run("truncate", "-s", "32M", image);
    Tools.run("truncate", "-s", "16M", other);
    byte[] untouched = Files.readAllBytes(other);
    a.host.attach(new DiskSpec(DISK, uri, ImageFormat.QCOW2, STAYS_DIRTY), false);
    a.write(DISK, 0, DATA);
    serve(other);
    b.start();

    assertRefused(
        Kind.INVALID, "another size here", () -> a.host.move(DISK, "b", MoveOptions.DEFAULTS));
    servers.getFirst().destroyForcibly().waitFor();
    assertRefused(Kind.IO, "has another size", () -> a.host.drain(DISK, _ -> {}));
    a.close();
    assertThat(a.start().host.show(DISK).problem()).contains("has another size");
    assertThat(Files.mismatch(other, Files.write(directory.resolve("before"), untouched)))
        .isNegative();

    serve(image);
    a.host.drain(DISK, _ -> {});
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }
}
