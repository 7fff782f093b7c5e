package io.flashfleet.migration;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.v1.BlockChunk;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;

/**
 * The simulated VM. It checks all that it reads, and any of its requests may meet a fault.
 *
 * <p>Most reads and writes travel as the NBD server passes them on: a batch is offered to {@link
 * BlockDevice#tryServe}, and what that leaves is sent one by one. The others are sent singly.
 */
final class Guest {
  private static final int MAX_BATCH_REQUESTS = 4;
  private static final int MAX_BATCHED_SECTORS = 128;

  /** The server too reuses one buffer, so a device that keeps a slice of it reads garbage later. */
  private static final MemorySegment BATCH_BUFFER =
      Buffers.aligned(MAX_BATCH_REQUESTS * MAX_BATCHED_SECTORS * SECTOR_BYTES);

  private interface Request {
    void send(BlockDevice device) throws IOException;
  }

  /** A write of a generation of some sectors, or with {@link #READ} a read of them. */
  private record Transfer(int first, int count, int generation) {
    static final int READ = -1;

    boolean isWrite() {
      return generation != READ;
    }

    long offset() {
      return (long) first * SECTOR_BYTES;
    }

    MemorySegment newBuffer() {
      return MemorySegment.ofArray(
          isWrite() ? Oracle.content(first, count, generation) : new byte[count * SECTOR_BYTES]);
    }

    boolean overlaps(Transfer other) {
      return first < other.first + other.count && other.first < first + count;
    }
  }

  private final World world;
  private SimulatedHost host;
  private boolean running;
  private boolean readOnly;

  Guest(World world) {
    this.world = world;
  }

  SimulatedHost host() {
    return host;
  }

  void startOn(SimulatedHost host) {
    this.host = host;
    running = true;
    host.setVmRunning(true);
  }

  /** Flushes, as QEMU does before it stops a guest or moves it, and sends nothing more. */
  void pause() throws IOException {
    world.insist("flush", host, () -> host.device().flush());
    world.oracle.flushed();
    running = false;
  }

  void setReadOnly(boolean readOnly) {
    this.readOnly = readOnly;
  }

  /** An answer counts only if the agent lived to send it. */
  private boolean send(SimulatedHost to, Request request) {
    boolean isAnswered =
        !to.process.isDead()
            && world.attempt(() -> request.send(to.device()))
            && !to.process.isDead();
    world.digest.add("guest", to, isAnswered);
    return isAnswered;
  }

  private void submit(SimulatedHost to, Transfer transfer) {
    if (transfer.count <= MAX_BATCHED_SECTORS && world.random.nextInt(3) > 0) {
      sendBatch(to, List.of(transfer));
    } else {
      sendSingly(to, transfer);
    }
  }

  private void sendSingly(SimulatedHost to, Transfer transfer) {
    MemorySegment data = transfer.newBuffer();
    begin(transfer);
    Request request =
        transfer.isWrite()
            ? device -> device.write(transfer.offset(), data)
            : device -> device.read(transfer.offset(), data);
    if (send(to, request)) {
      complete(transfer, data);
    }
  }

  private void sendBatch(SimulatedHost to, List<Transfer> transfers) {
    IoBatch batch = new IoBatch(BATCH_BUFFER, MAX_BATCH_REQUESTS);
    int position = 0;
    for (Transfer transfer : transfers) {
      int length = transfer.count * SECTOR_BYTES;
      int i = batch.add(transfer.isWrite(), transfer.offset(), position, length);
      batch.slice(i).copyFrom(transfer.newBuffer());
      position += length;
      begin(transfer);
    }
    if (!send(to, device -> device.tryServe(batch))) {
      return;
    }
    // Reads first: one that overlaps a write of the same batch may give the old data or the new.
    for (boolean isWrite : new boolean[] {false, true}) {
      for (int i = 0; i < batch.count(); i++) {
        if (batch.isDone(i) && batch.isWrite(i) == isWrite) {
          complete(transfers.get(i), batch.slice(i));
        }
      }
    }
    for (int i = 0; i < batch.count(); i++) {
      if (!batch.isDone(i)) {
        // The request waits for a worker thread, and other threads may run first.
        if (world.random.nextInt(4) == 0) {
          world.runOnePiece();
        }
        sendSingly(to, transfers.get(i));
      }
    }
  }

  private void begin(Transfer transfer) {
    if (transfer.isWrite()) {
      world.oracle.began(transfer.first, transfer.count, transfer.generation);
    }
  }

  private void complete(Transfer transfer, MemorySegment data) {
    world.digest.add("guest", transfer, data);
    if (transfer.isWrite()) {
      world.oracle.completed(transfer.first, transfer.count, transfer.generation);
    } else {
      world.oracle.check(transfer.first, data);
    }
  }

  void anything() {
    int choice = world.random.nextInt(20);
    if (choice < 5 || readOnly) {
      read();
    } else if (choice < 10) {
      write();
    } else if (choice < 15) {
      readAndWriteTogether();
    } else if (choice < 17) {
      erase(choice == 15);
    } else {
      flush();
    }
  }

  /** Sends a batch. Its writes may share a block but no sector, since they have no order. */
  private void readAndWriteTogether() {
    List<Transfer> transfers = new ArrayList<>();
    int first = somewhere();
    for (int left = world.random.nextInt(2, MAX_BATCH_REQUESTS + 1); left > 0; left--) {
      Transfer read = new Transfer(first, lengthAt(first), Transfer.READ);
      boolean isWrite =
          world.random.nextBoolean()
              && transfers.stream().noneMatch(other -> other.isWrite() && other.overlaps(read));
      transfers.add(isWrite ? newWrite(first, read.count) : read);
      first =
          world.random.nextBoolean() ? somewhere() : (first + read.count) % SharedStorage.SECTORS;
    }
    sendBatch(host, transfers);
  }

  void read() {
    if (running) {
      int first = somewhere();
      read(host, first, lengthAt(first));
    }
  }

  void read(SimulatedHost through, int first, int count) {
    submit(through, new Transfer(first, count, Transfer.READ));
  }

  void readAll() {
    read(host, 0, SharedStorage.SECTORS);
  }

  void write() {
    int first = somewhere();
    write(first, lengthAt(first));
  }

  void write(int first, int count) {
    submit(host, newWrite(first, count));
  }

  private Transfer newWrite(int first, int count) {
    return new Transfer(first, count, world.oracle.nextGeneration());
  }

  /** Sometimes writes into a block whose older copy is on its way between hosts. */
  void overwrite(BlockChunk chunk) {
    if (running && !readOnly && world.random.nextBoolean()) {
      int block = (int) chunk.getBlocks(world.random.nextInt(chunk.getBlocksCount()));
      int skipped = world.random.nextBoolean() ? 0 : world.random.nextInt(8);
      write(block * 8 + skipped, 8 - skipped);
    }
  }

  private void erase(boolean trim) {
    int first = somewhere();
    int count = lengthAt(first);
    long offset = (long) first * SECTOR_BYTES;
    long length = (long) count * SECTOR_BYTES;
    world.oracle.began(first, count, Oracle.ZEROES);
    if (trim) {
      send(host, device -> device.trim(offset, length));
    } else if (send(host, device -> device.writeZeroes(offset, length, true))) {
      world.oracle.completed(first, count, Oracle.ZEROES);
    }
  }

  void flush() {
    if (send(host, BlockDevice::flush)) {
      world.oracle.flushed();
    }
  }

  private int somewhere() {
    int sector = world.random.nextInt(SharedStorage.SECTORS);
    return world.random.nextBoolean() ? sector : sector & ~7;
  }

  private int lengthAt(int first) {
    int count =
        world.random.nextBoolean() ? world.random.nextInt(1, 20) : 8 * world.random.nextInt(1, 4);
    return Math.min(count, SharedStorage.SECTORS - first);
  }
}
