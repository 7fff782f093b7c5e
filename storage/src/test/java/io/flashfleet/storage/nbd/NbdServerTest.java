package io.flashfleet.storage.nbd;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.awaitility.Awaitility.await;

import com.sun.management.ThreadMXBean;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import io.flashfleet.storage.nbd.BareClient.Reply;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.management.ManagementFactory;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.ServerSocketChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** What the server does when clients or disks misbehave. */
@Timeout(120)
class NbdServerTest {
  private static final int MIB = 1 << 20;

  /** Its first mebibyte is served in batches. Calls for the rest are noted and wait at a gate. */
  private static final class Disk implements BlockDevice {
    final List<String> calls = new CopyOnWriteArrayList<>();
    final CompletableFuture<Boolean> gate = new CompletableFuture<>();
    volatile Callable<?> outcome = () -> null;
    volatile Thread batchThread;

    @Override
    public long size() {
      return 1L << 40;
    }

    @Override
    public void tryServe(IoBatch batch) {
      batchThread = Thread.currentThread();
      for (int i = 0; i < batch.count(); i++) {
        if (batch.offset(i) < MIB) {
          batch.markDone(i);
        }
      }
    }

    @Override
    public void read(long offset, MemorySegment target) throws IOException {
      call("read");
      target.fill((byte) 7);
    }

    @Override
    public void write(long offset, MemorySegment source) throws IOException {
      call("write");
    }

    @Override
    public void flush() throws IOException {
      call("flush");
    }

    @Override
    public void close() {
      throw new AssertionError("the server must leave devices open");
    }

    private void call(String name) throws IOException {
      calls.add(name);
      gate.join();
      try {
        outcome.call();
      } catch (IOException | RuntimeException e) {
        throw e;
      } catch (Exception e) {
        throw new AssertionError(e);
      }
    }
  }

  @TempDir Path directory;
  private final Disk disk = new Disk();
  private final Disk healthy = new Disk();
  private final List<BareClient> clients = new ArrayList<>();
  private Path socket;
  private NbdServer server;

  @BeforeEach
  void serve() throws IOException {
    socket = directory.resolve("run/nbd");
    server = NbdServer.listen(socket, null, 0600);
    server.export("disk", disk);
    server.export("healthy", healthy);
    healthy.gate.complete(true);
  }

  @AfterEach
  void stop() throws IOException {
    disk.gate.complete(true);
    server.close();
    clients.forEach(BareClient::close);
  }

  @Test
  void theSocketGetsItsGroupAndModeAndReplacesOnlyAStaleOne() throws IOException {
    Path other = directory.resolve("other");
    try (ServerSocketChannel dead = ServerSocketChannel.open(StandardProtocolFamily.UNIX)) {
      dead.bind(UnixDomainSocketAddress.of(other));
    }
    String group = "root".equals(System.getProperty("user.name")) ? "disk" : groupOf(other);
    try (NbdServer _ = NbdServer.listen(other, group, 0660)) {
      assertThat(Tools.run("stat", "-c", "%a %G", other).trim()).isEqualTo("660 " + group);
      assertFails(Kind.IN_USE, () -> NbdServer.listen(other, null, 0600));
      assertThat(other).exists();
    }
    assertFails(Kind.NOT_FOUND, () -> NbdServer.listen(other, "no such group", 0600));
    Files.writeString(other, "precious", StandardOpenOption.CREATE_NEW);
    assertFails(Kind.INVALID, () -> NbdServer.listen(other, null, 0600));
    assertThat(other).hasContent("precious");
    assertFails(Kind.INVALID, () -> NbdServer.listen(directory.resolve("x".repeat(99)), null, 0));
  }

  @Test
  void exportsComeAndGoAndCountTheirClients() throws IOException {
    BareClient first = connect("disk");
    connect("disk").close();
    await().until(() -> server.clientCount("disk") == 1);
    server.disconnect("disk");
    assertThat(server.clientCount("disk")).isZero();
    first.assertDisconnectedWithoutReply();
    BareClient second = connect("disk");
    assertFails(Kind.IN_USE, () -> server.export("disk", healthy));
    server.unexport("disk");
    second.assertDisconnectedWithoutReply();
    assertThatIOException().isThrownBy(() -> connect("disk"));
    server.exportUnlisted("disk", healthy);
    assertThat(connect("disk").readSector(MIB)).isEqualTo(7);
    assertThat(Tools.run("nbdinfo", "--list", server.uri(""))).doesNotContain("export=\"disk\"");
  }

  @Test
  void forcedWritesAreFlushedBeforeTheirReply() throws IOException {
    BareClient client = connect("healthy");
    client.send(Protocol.CMD_WRITE, Protocol.FLAG_FUA, 1, 0, 512);
    assertThat(client.receive()).isEqualTo(new Reply(1, 0));
    assertThat(healthy.calls).containsExactly("flush");
    for (int command : new int[] {Protocol.CMD_WRITE, Protocol.CMD_WRITE_ZEROES}) {
      healthy.calls.clear();
      client.send(command, Protocol.FLAG_FUA, 2, MIB, 512);
      assertThat(client.receive()).isEqualTo(new Reply(2, 0));
      assertThat(healthy.calls).containsExactly("write", "flush");
    }
  }

  @Test
  void aHungDiskHoldsUpNeitherItsOwnHitsNorOtherDisks() throws IOException {
    BareClient client = connect("disk");
    for (int i = 0; i < 200; i++) {
      client.send(Protocol.CMD_READ, 0, i, MIB, 512);
    }
    client.readSector(0);
    awaitSteadyCalls(Workers.MAX_PER_LANE);
    assertThat(connect("healthy").readSector(MIB)).isEqualTo(7);
  }

  @Test
  void hungDisksThatTakeAllSharedThreadsAndMemoryStarveNoOther() throws IOException {
    for (int hung = 0; hung < 10; hung++) {
      server.export("hung" + hung, disk);
      BareClient client = connect("hung" + hung);
      int expected = disk.calls.size() + (hung < 8 ? Workers.MAX_PER_LANE : 4);
      for (int i = 0; i < Workers.MAX_PER_LANE; i++) {
        client.send(Protocol.CMD_READ, 0, i, MIB, MIB / 2);
      }
      await().pollInterval(Duration.ofMillis(5)).until(() -> disk.calls.size() == expected);
    }
    BareClient client = connect("healthy");
    client.send(Protocol.CMD_WRITE, 0, 1, MIB, 8 * MIB);
    assertThat(client.receive()).isEqualTo(new Reply(1, 0));
    assertThat(disk.calls).hasSize(512 + 2 * 4);
  }

  @Test
  void aClientThatDoesNotReadIsHeldBack() throws IOException {
    disk.gate.complete(true);
    BareClient client = connect("disk");
    for (int i = 0; i < 12; i++) {
      client.send(Protocol.CMD_READ, 0, i, MIB, 16 * MIB);
    }
    awaitSteadyCalls((int) (PayloadPool.MAX_PER_EXPORT_BYTES / (16 * MIB)));
    assertThat(connect("healthy").readSector(MIB)).isEqualTo(7);
    for (int i = 0; i < 12; i++) {
      assertThat(client.receive().error()).isZero();
      client.wire.skip(16 * MIB);
    }
  }

  @Test
  void closingWaitsForTheDeviceAndSendsNoError() throws Exception {
    disk.outcome = failure(new IOException("stopping"));
    BareClient client = connect("disk");
    client.send(Protocol.CMD_WRITE, 0, 1, MIB, 512);
    awaitSteadyCalls(1);
    Future<?> closing = inBackground(this::closeServer);
    client.assertDisconnectedWithoutReply();
    await().during(Duration.ofMillis(200)).until(() -> !closing.isDone());
    disk.gate.complete(true);
    closing.get();
    assertThat(socket).doesNotExist();
  }

  @Test
  void deviceFailuresBecomeErrorsExceptAShutDown() throws IOException {
    BareClient client = connect("healthy");
    healthy.outcome = failure(new StorageException(Kind.NO_SPACE, "full"));
    client.send(Protocol.CMD_WRITE, 0, 1, MIB, 512);
    assertThat(client.receive()).isEqualTo(new Reply(1, Protocol.ENOSPC));
    healthy.outcome = failure(new IllegalStateException("a bug that the test planted"));
    client.send(Protocol.CMD_READ, 0, 2, MIB, 512);
    assertThat(client.receive()).isEqualTo(new Reply(2, Protocol.EIO));
    healthy.outcome = failure(new StorageException(Kind.SHUT_DOWN, "moved"));
    client.send(Protocol.CMD_FLUSH, 0, 3, 0, 0);
    client.assertDisconnectedWithoutReply();
  }

  @Test
  void aClientThatReconnectsCannotOvertakeItsOldWrite() throws Exception {
    BareClient old = connect("disk");
    old.send(Protocol.CMD_WRITE, 0, 1, MIB, 512);
    awaitSteadyCalls(1);
    old.close();
    await().until(() -> server.clientCount("disk") == 0);
    BareClient renewed = connect("disk");
    Future<?> hit = inBackground(() -> renewed.readSector(0));
    await().during(Duration.ofMillis(200)).until(() -> !hit.isDone());
    disk.gate.complete(true);
    hit.get();
  }

  @Test
  void anOrderlyDisconnectFinishesWhatIsInFlight() throws IOException {
    BareClient client = connect("disk");
    client.send(Protocol.CMD_WRITE, 0, 1, MIB, 512);
    client.send(Protocol.CMD_DISC, 0, 2, 0, 0);
    awaitSteadyCalls(1);
    disk.gate.complete(true);
    assertThat(client.receive()).isEqualTo(new Reply(1, 0));
    client.assertDisconnectedWithoutReply();
  }

  @Test
  void malformedRequestsHarmOnlyTheirConnection() throws IOException {
    BareClient bystander = connect("healthy");
    BareClient client = connect("healthy");
    client.send(99, 0, 1, 0, 512);
    assertThat(client.receive()).isEqualTo(new Reply(1, Protocol.EINVAL));
    client.send(Protocol.CMD_BLOCK_STATUS, 0, 2, 0, 512);
    assertThat(client.receive()).isEqualTo(new Reply(2, Protocol.EINVAL));
    client.wire.write(BareClient.request(Protocol.CMD_WRITE, 0, 3, 0, -512));
    assertThat(client.receive()).isEqualTo(new Reply(3, Protocol.EINVAL));
    client.assertDisconnectedWithoutReply();
    BareClient babbler = connect("healthy");
    babbler.wire.write(ByteBuffer.allocate(Protocol.REQUEST_BYTES));
    babbler.assertDisconnectedWithoutReply();
    assertThat(healthy.calls).isEmpty();
    assertThat(bystander.readSector(MIB)).isEqualTo(7);
  }

  @Test
  void malformedOptionsAreRefusedAndNegotiationGoesOn() throws IOException {
    BareClient client = connect().greet();
    assertThat(client.ask(1234, new byte[3])).isEqualTo(Protocol.REP_ERR_UNSUP);
    assertThat(client.ask(Protocol.OPT_LIST, new byte[1])).isEqualTo(Protocol.REP_ERR_INVALID);
    assertThat(client.ask(Protocol.OPT_GO, new byte[] {-1, -1, -1, -1, 0, 0}))
        .isEqualTo(Protocol.REP_ERR_INVALID);
    assertThat(client.ask(Protocol.OPT_GO, new byte[MIB])).isEqualTo(Protocol.REP_ERR_TOO_BIG);
    assertThat(client.choose("healthy").readSector(MIB)).isEqualTo(7);
  }

  @Test
  void neitherSilentNorGreedyClientsKeepOthersOut() throws IOException {
    for (int i = 0; i < Export.MAX_CLIENTS; i++) {
      connect("disk");
    }
    assertThat(Tools.attempt("qemu-img", "info", server.uri("disk")).err()).contains("128 conn");
    BareClient oldestSilent = connect().greet();
    for (int i = Export.MAX_CLIENTS; i < NbdServer.MAX_CONNECTIONS; i++) {
      connect().greet();
    }
    assertThat(connect("healthy").readSector(MIB)).isEqualTo(7);
    oldestSilent.assertDisconnectedWithoutReply();
  }

  @Test
  void hitsAllocateNothing() throws IOException {
    BareClient client = connect("disk");
    client.readSector(0);
    ThreadMXBean threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();
    long least = Long.MAX_VALUE;
    for (int round = 0; round < 20; round++) {
      long before = threads.getThreadAllocatedBytes(disk.batchThread.threadId());
      for (int i = 0; i < 50; i++) {
        client.readSector(0);
        client.send(Protocol.CMD_WRITE, 0, i, 0, 4096);
        client.receive();
      }
      long after = threads.getThreadAllocatedBytes(disk.batchThread.threadId());
      least = Math.min(least, after - before);
    }
    assertThat(least).isZero();
  }

  private BareClient connect() throws IOException {
    clients.add(new BareClient(socket));
    return clients.getLast();
  }

  private BareClient connect(String export) throws IOException {
    return connect().greet().choose(export);
  }

  private void awaitSteadyCalls(int count) {
    await().during(Duration.ofMillis(100)).until(() -> disk.calls.size() == count);
  }

  private boolean closeServer() throws IOException {
    server.close();
    return true;
  }

  private static String groupOf(Path path) {
    return Tools.run("stat", "-c", "%G", path).trim();
  }

  private static Callable<?> failure(Exception failure) {
    return () -> {
      throw failure;
    };
  }

  private static Future<?> inBackground(Callable<?> work) {
    FutureTask<?> task = new FutureTask<>(work);
    Thread.ofPlatform().daemon().start(task);
    return task;
  }
}
