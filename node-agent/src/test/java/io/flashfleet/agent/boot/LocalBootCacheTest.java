package io.flashfleet.agent.boot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheRequest;
import io.flashfleet.v1.ExportBootCacheRequest;
import io.flashfleet.v1.ImportBootCacheRequest;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class LocalBootCacheTest {
  static final long BOOT_BYTES = 2 * Site.MIB + 4096;

  private Site site;
  private Path base;

  @BeforeEach
  void start(@TempDir Path directory) throws IOException {
    site = new Site(directory);
    base = site.base("base", 1);
  }

  @AfterEach
  void stop() throws IOException {
    site.close();
  }

  private Site.Host warmHost() throws IOException {
    Site.Host host = site.start("a");
    site.boot(host, base);
    host.awaitWarm(base);
    return host;
  }

  @Test
  void aSealedCacheOutlivesTheAgentAndNeverGrows() throws IOException {
    warmHost().caches().close();
    Site.Host again = site.start("b", site.settings("a", 64, 16, 0));
    site.boot(again, base);
    assertThat(again.list().getBackendReadBytes()).isZero();

    try (Image clone = site.openClone(again, base)) {
      Site.check(clone, Files.readAllBytes(base), 0, Site.BASE_BYTES);
    }
    assertThat(again.list().getBackendReadBytes()).isEqualTo(4L * Site.MIB);
    assertThat(again.list().getCachesList())
        .singleElement()
        .extracting(BootCache::getSizeBytes)
        .isEqualTo(BOOT_BYTES);
  }

  @Test
  void theQuotaSealsARecordingAndTheLeastRecentlyUsedCacheGoesWhole() throws IOException {
    Site.Host host = site.start("a", site.settings("a", 2, 1, 0));
    Path second = site.base("second", 2);
    Path third = site.base("third", 3);
    for (Path each : List.of(base, second, base, third)) {
      try (Image clone = site.openClone(host, each)) {
        Site.boot(clone, each);
        host.awaitWarm(each);
      }
    }
    assertThat(host.caches().warmBases()).containsExactly(base.toString(), third.toString());
    assertThat(host.list().getUsedBytes()).isEqualTo(2L * Site.MIB);
    assertThat(host.list().getEvictions()).isEqualTo(1);
  }

  @Test
  void aChangedBaseIsNeverServedFromAnOldCacheHereOrOnAPeer() throws IOException {
    Site.Host host = warmHost();
    Site.Host other = site.start("b");
    site.base("base", 2);
    site.boot(other, base);
    site.boot(host, base);
  }

  @Test
  void aChangedBaseIsNoLongerWarm() throws IOException {
    Site.Host host = warmHost();
    host.caches().store.dropOutdated();
    assertThat(host.caches().warmBases()).hasSize(1);
    site.base("base", 2);
    host.caches().store.dropOutdated();
    assertThat(host.caches().warmBases()).isEmpty();
  }

  @Test
  void aDamagedBlockIsFetchedAgain() throws IOException {
    Site.Host host = warmHost();
    Path file = host.caches().store.all().getFirst().path;
    flipBit(file, 70_000);
    site.boot(host, base);
    assertThat(host.list().getChecksumErrors()).isEqualTo(1);
    assertThat(file).doesNotExist();
  }

  @Test
  void aDamagedTailIsRefusedAndANewerFormatIsNamed() throws IOException {
    Path file =
        Files.copy(warmHost().caches().store.all().getFirst().path, site.directory.resolve("copy"));
    long size = Files.size(file);
    for (long at :
        LongStream.concat(LongStream.of(BOOT_BYTES + 7), LongStream.range(size - 80, size - 9))
            .toArray()) {
      flipBit(file, at);
      assertThatThrownBy(() -> SealedCache.open(file)).isInstanceOf(IOException.class);
      flipBit(file, at);
    }
    SealedCache.open(file).close();
    flipBit(file, size - 9);
    assertThatThrownBy(() -> SealedCache.open(file)).hasMessageContaining("newer Flashfleet");
  }

  @Test
  void anExportSatisfiesQemuAndIsImportedOnlyWhileItEqualsItsBase() throws IOException {
    Site.Host host = warmHost();
    String file = site.directory.resolve("boot.qcow2").toString();
    var export = ExportBootCacheRequest.newBuilder().setBase(base.toString()).setFile(file).build();
    host.admin().exportBootCache(export);
    Tools.run("qemu-img", "check", file);
    Tools.run("qemu-img", "compare", "-F", "raw", file, base);
    assertThatThrownBy(() -> host.admin().exportBootCache(export)).hasMessageContaining("exists");

    host.admin().dropBootCache(BootCacheRequest.newBuilder().setBase(base.toString()).build());
    var again = ImportBootCacheRequest.newBuilder().setFile(file).build();
    assertThat(host.admin().importBootCache(again).getSizeBytes()).isEqualTo(BOOT_BYTES);
    long before = site.backendBytes();
    site.boot(host, base);
    assertThat(site.backendBytes()).isEqualTo(before);

    Site.Host small = site.start("b", site.settings("b", 1, 1, 0));
    assertThatThrownBy(() -> small.admin().importBootCache(again))
        .hasMessageContaining("--boot-cache-quota");
    flipBit(base, 131072);
    assertThatThrownBy(() -> host.admin().importBootCache(again))
        .hasMessageContaining("at byte 131072");
  }

  @Test
  void anImageThatQemuFilledByCopyOnReadIsImported() throws IOException {
    Path file = site.directory.resolve("qemu.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, file);
    Tools.run("qemu-io", "-C", "-c", "read 1M 128k", file);
    var request = ImportBootCacheRequest.newBuilder().setFile(file.toString()).build();
    assertThat(site.start("a").admin().importBootCache(request).getSizeBytes()).isEqualTo(131072);
  }

  private static void flipBit(Path path, long offset) throws IOException {
    Files.setPosixFilePermissions(path, PosixFilePermissions.fromString("rw-------"));
    try (RandomAccessFile file = new RandomAccessFile(path.toFile(), "rw")) {
      file.seek(offset);
      int old = file.read();
      file.seek(offset);
      file.write(old ^ 2);
    }
  }
}
