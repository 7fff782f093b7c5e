package io.flashfleet.migration.image;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flashfleet.migration.state.DirectoryFiles;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.FileTime;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Foreign writes around a burst of the agent's own, with the test as the storage's clock. */
class WriteLeaseTest implements Clock, ImageProbe, ImageGuard.Disk {
  private static final long SECOND_NS = TimeUnit.SECONDS.toNanos(1);

  private final UUID id = UUID.randomUUID();
  private long nowNs = 1_000_000 * SECOND_NS;
  private boolean isDown;
  private Consumer<WriteLease> onLeaseStored = _ -> {};
  private Path file;
  private StateFiles files;
  private ImageState state;
  private ImageGuard guard;
  private Image image;

  @BeforeEach
  void open(@TempDir Path directory) throws IOException {
    file = Files.write(directory.resolve("vm.raw"), new byte[1 << 20]);
    date(nowNs - SECOND_NS);
    files = DirectoryFiles.open(directory.resolve("state"));
    state = new ImageState(files, "vm", report -> onLeaseStored.accept(report.lease()));
    guard =
        new ImageGuard(this, state, id, new KnownImage(1, file.toString(), List.of()), this, this);
    ChainComparison none = new ChainComparison(List.of(), WriteLease.NONE, false, _ -> {});
    image =
        Images.anywhere()
            .open(file.toString(), ImageFormat.RAW, ImageBackend.Access.WRITE, guard.filter(none));
    guard.start(false);
  }

  @AfterEach
  void close() throws IOException {
    image.close();
    files.close();
  }

  @Test
  void aBackupFromEarlierInTheBurstIsOutsideTheLease() throws IOException {
    long backupNs = nowNs + SECOND_NS;
    for (int i = 0; i < 40; i++) {
      write(0, i);
      nowNs += SECOND_NS / 4;
      guard.step();
    }
    assertThat(changeAfterACrash()).isNull();

    date(backupNs);

    assertThat(changeAfterACrash().cause()).isEqualTo(ImageChange.Cause.WRITTEN);
  }

  @Test
  void aWriteDuringAnOutageIsNotTakenForTheAgents() throws IOException {
    write(0, 1);
    passAnOutage();
    Files.write(file, new byte[] {1}, StandardOpenOption.WRITE);
    date(nowNs);

    assertThatIOException()
        .isThrownBy(() -> write(8192, 2))
        .withMessageContaining("written by something else");
  }

  @Test
  void anOutageAloneIsNoChange() throws IOException {
    write(0, 1);
    passAnOutage();

    guard.step();
    write(8192, 2);

    assertThat(guard.isStale()).isFalse();
  }

  @Test
  void aRestoreAmongTheAgentsWritesFailsTheFlushAndIsRemembered() throws IOException {
    write(0, 1);
    Files.write(file, new byte[1 << 20]);
    write(8192, 2);

    assertThatIOException().isThrownBy(image::flush).withMessageContaining("data of both");

    guard.recordVersion();
    assertThat(changeAfterACrash().cause()).isEqualTo(ImageChange.Cause.MIXED);
  }

  @Test
  void aRestoreWhileTheLeaseIsBeingStoredIsNotWrittenOver() throws IOException {
    onLeaseStored =
        lease -> {
          if (lease.equals(WriteLease.UNBOUNDED)) {
            Tools.run("touch", file);
          }
        };

    assertThatIOException()
        .isThrownBy(() -> write(0, 1))
        .withMessageContaining("written by something else");

    assertThat(Files.readAllBytes(file)).containsOnly(0);
    assertThat(changeAfterACrash().cause()).isEqualTo(ImageChange.Cause.WRITTEN);
  }

  @Test
  void soDoesTheRestoreOfABackupFromTheSameBurst() throws IOException {
    for (int i = 0; i < 8; i++) {
      write(i * 8192, 1);
    }
    byte[] backup = Files.readAllBytes(file);
    guard.check();
    write(100 * 8192, 2);
    Files.write(file, backup);

    assertThatIOException().isThrownBy(image::flush).withMessageContaining("data of both");
  }

  @Test
  void theAgentsOwnOverwritesAreNoRestore() throws IOException {
    write(0, 1);
    write(2048, 2);
    write(16384, 3);
    image.writeZeroes(16384 + 512, 512, true);
    image.trim(0, 4096);

    image.flush();

    assertThat(guard.isStale()).isFalse();
  }

  private void write(long offset, int value) throws IOException {
    byte[] data = new byte[4096];
    Arrays.fill(data, (byte) value);
    image.write(offset, MemorySegment.ofArray(data));
  }

  private void passAnOutage() {
    isDown = true;
    nowNs += 60 * SECOND_NS;
    assertThatIOException().isThrownBy(guard::step);
    isDown = false;
  }

  private ImageChange changeAfterACrash() throws IOException {
    return ImageChange.between(
        state.report(id).layers().getFirst(), examine(file.toString()), state.lease());
  }

  private void date(long timeNs) throws IOException {
    Files.setLastModifiedTime(file, FileTime.from(timeNs, TimeUnit.NANOSECONDS));
  }

  /** Dates by the test's clock whatever the kernel has dated by its own. */
  @Override
  public Fingerprint examine(String name) throws IOException {
    if (isDown) {
      throw new IOException("the storage does not answer");
    }
    if (Files.getLastModifiedTime(file).to(TimeUnit.NANOSECONDS) > nowNs) {
      date(nowNs);
    }
    return ImageBackend.at(name).examine();
  }

  @Override
  public void syncVersion(String name) {}

  @Override
  public long nowNs() {
    return nowNs;
  }

  @Override
  public void sleep(long durationNs) {
    nowNs += durationNs;
  }

  @Override
  public boolean mayBeDirty() {
    return true;
  }

  @Override
  public boolean hasClients() {
    return false;
  }

  @Override
  public void noteStale() {}
}
