package io.flashfleet.migration;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.v1.BlockChunk;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/** The simulated VM. It checks all that it reads, and any of its requests may meet a fault. */
final class Guest {
  private interface Request {
    void send(BlockDevice device) throws IOException;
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
    return !to.process.isDead()
        && world.attempt(() -> request.send(to.device()))
        && !to.process.isDead();
  }

  void anything() {
    int choice = world.random.nextInt(20);
    if (choice < 8 || readOnly) {
      read();
    } else if (choice < 15) {
      write();
    } else if (choice < 17) {
      erase(choice == 15);
    } else {
      flush();
    }
  }

  void read() {
    if (running) {
      int first = somewhere();
      read(host, first, lengthAt(first));
    }
  }

  void read(SimulatedHost through, int first, int count) {
    MemorySegment data = MemorySegment.ofArray(new byte[count * SECTOR_BYTES]);
    if (send(through, device -> device.read((long) first * SECTOR_BYTES, data))) {
      world.oracle.check(first, data);
    }
  }

  void readAll() {
    read(host, 0, SharedStorage.SECTORS);
  }

  void write() {
    int first = somewhere();
    write(first, lengthAt(first));
  }

  void write(int first, int count) {
    int generation = world.oracle.nextGeneration();
    MemorySegment data = MemorySegment.ofArray(Oracle.content(first, count, generation));
    world.oracle.began(first, count, generation);
    if (send(host, device -> device.write((long) first * SECTOR_BYTES, data))) {
      world.oracle.completed(first, count, generation);
    }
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
