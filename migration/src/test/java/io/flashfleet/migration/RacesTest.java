package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.host.DiskThreads;
import io.flashfleet.migration.host.HostedDisk;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.RemotePeer;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.FetchRequest;
import io.flashfleet.v1.MoveRef;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.FutureTask;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.logging.Level;
import java.util.logging.LogRecord;
import java.util.logging.Logger;
import java.util.logging.StreamHandler;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Overlaps of threads and of moves, which the simulation's single thread cannot make. */
class RacesTest extends RealHosts {
  private static final byte[] DATA = filled(4096, 7);

  /** Were it otherwise, a deep queue of forwarded reads could put a handover off for ever. */
  @Test
  void noRequestOvertakesAGateThatIsBeingHeld() throws Exception {
    a.attach(DISK, image, STAYS_DIRTY);
    GuestDevice device = a.host.disks().named(DISK).served.export.device();
    Semaphore slowBackend = new Semaphore(0);
    runUntilItWaits(() -> device.tryUse(_ -> slowBackend.acquireUninterruptibly()));
    var holding = runUntilItWaits(device::hold);
    var later = runUntilItWaits(() -> device.tryUse(_ -> {}));
    slowBackend.release();

    holding.get().close();
    assertThat(later.get()).as("the later request was served").isFalse();
  }

  private static <T> FutureTask<T> runUntilItWaits(Callable<T> work) {
    FutureTask<T> task = new FutureTask<>(work);
    Thread thread = Thread.ofPlatform().daemon().start(task);
    eventually().until(() -> task.isDone() || thread.getState() == Thread.State.WAITING);
    return task;
  }

  @Test
  void aSecondMoveNeverTakesTheDiskFromAnIdleVmThatHasNotReconnected() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.used.add(DISK);
    b.start().host.expect(DISK, MoveOptions.DEFAULTS);
    b.used.add(DISK);
    a.exports.dropConnections();

    try (RealHost c = new RealHost(directory, "c", registry).start()) {
      assertRefused(Kind.IN_USE, "moving", () -> c.host.expect(DISK, MoveOptions.DEFAULTS));
    }
    a.write(DISK, 0, DATA);
  }

  @Test
  void aReleaseHandsDirtyDataOverInsteadOfRacingToWriteItBack() throws Exception {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, filled(1 << 20, 7));
    b.start().host.expect(DISK, new MoveOptions(Strategy.ON_DEMAND, null));
    HostedDisk source = a.host.disks().named(DISK);
    DiskOwnership destination = b.host.disks().named(DISK).ownership;
    // The lock stands for a destination that is slow to ask for its grant.
    var release =
        destination.query(
            () -> {
              var waiting = runUntilItWaits(() -> release(a));
              eventually()
                  .until(() -> ((OwnershipState.Owner) source.ownership.state()).released());
              assertThat(source.ownership.query(source.served.export::cached).options())
                  .isEqualTo(STAYS_DIRTY);
              return waiting;
            });
    assertThat(release.get()).isEqualTo(DiskInfo.State.MOVED);
    assertThat(b.host.show(DISK).remoteDirtyBytes()).isEqualTo(1 << 20);
  }

  private static DiskInfo.State release(RealHost host) throws IOException {
    host.host.release(DISK);
    return host.host.show(DISK).state();
  }

  @Test
  void aFetchThatIsGivenUpLeavesNoWarningInTheLog() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, filled(4 << 20, 7));
    b.start().host.expect(DISK, new MoveOptions(Strategy.ON_DEMAND, null));
    MoveRef move =
        ((OwnershipState.Awaiting) b.host.disks().named(DISK).ownership.state()).move().ref();
    List<Long> blocks = LongStream.range(0, 1024).boxed().toList();
    FetchRequest request = FetchRequest.newBuilder().setMove(move).addAllBlocks(blocks).build();
    String address = registry.agent("a").orElseThrow().address();

    List<Throwable> warnings = new CopyOnWriteArrayList<>();
    StreamHandler collector =
        new StreamHandler() {
          @Override
          public void publish(LogRecord record) {
            if (record.getLevel().intValue() >= Level.WARNING.intValue()) {
              warnings.add(record.getThrown());
            }
          }
        };
    Logger.getLogger("").addHandler(collector);
    try (Channels channels = new Channels(Security.insecure())) {
      Peer source = new RemotePeer("a", address, () -> channels.to(Endpoint.tcp(address)));
      for (int i = 0; i < 20; i++) {
        try (Peer.Chunks chunks = source.fetch(request)) {
          assertThat(chunks.next()).isNotNull();
        }
      }
      source.inquire(move);
    } finally {
      Logger.getLogger("").removeHandler(collector);
    }
    assertThat(warnings).isEmpty();
  }

  @Test
  void aWriteThatOutlastsWriteBackModeIsInTheImageOnceTheClaimSaysClean() throws Exception {
    a.attach(DISK, image, STAYS_DIRTY);
    ServedDisk served = a.host.disks().named(DISK).served;
    Semaphore slowFlash = new Semaphore(0);
    // This stands for a write that has chosen flash, and is slow to get there.
    DiskAccess.Action slowWrite =
        open -> {
          slowFlash.acquireUninterruptibly();
          DiskOptions now = open.options();
          open.setOptions(STAYS_DIRTY);
          open.write(0, MemorySegment.ofArray(DATA));
          open.setOptions(now);
        };
    var write = runUntilItWaits(() -> served.export.device().tryUse(slowWrite));
    a.host.setOptions(DISK, now -> now.withMode(WriteMode.WRITE_THROUGH));
    eventually()
        .until(() -> !served.ownership.stored().mayBeDirty() || isWaitingIn(GuestDevice.class));
    slowFlash.release();
    write.get();

    eventually().until(() -> !Claim.read(image.toString()).dirty());
    assertThat(Files.readAllBytes(image)).startsWith(DATA);
  }

  /** Whether the disk's background work waits for a lock of the given class. */
  private static boolean isWaitingIn(Class<?> type) {
    return Thread.getAllStackTraces().entrySet().stream()
        .filter(each -> each.getKey().getName().equals("disk-" + DISK))
        .filter(each -> each.getKey().getState() == Thread.State.WAITING)
        .flatMap(each -> Stream.of(each.getValue()))
        .anyMatch(frame -> frame.getClassName().equals(type.getName()));
  }

  @Test
  void workThatBelongsToNoDiskOutlivesAnUnexpectedFailure() {
    DiskThreads threads = new DiskThreads();
    threads.start(List.of());
    AtomicInteger steps = new AtomicInteger();
    threads.repeat(
        "failing",
        () -> {
          if (steps.incrementAndGet() == 1) {
            throw new IllegalStateException("planted");
          }
        });
    eventually().untilAsserted(() -> assertThat(steps).hasValueGreaterThan(1));
    threads.stop();
  }
}
