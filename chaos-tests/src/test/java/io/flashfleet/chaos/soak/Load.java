package io.flashfleet.chaos.soak;

import io.flashfleet.chaos.soak.NbdConnection.ErrorReply;
import java.io.IOException;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.IntPredicate;
import java.util.stream.Stream;

/**
 * Constant verified I/O on one disk, which behaves as QEMU does: after a break it reconnects to the
 * same agent and resends the request in flight, and no other. Lanes run side by side on alternate
 * stripes, whose edges lie inside blocks, so they share blocks but never sectors.
 */
final class Load {
  private static final int LANES = 2;
  private static final int STRIPE_SECTORS = 100;
  private static final int BLOCK_SECTORS = 8;
  private static final int SWEEP_SECTORS = 256;

  final TestDisk disk;
  final Oracle oracle;
  final AtomicLong requests = new AtomicLong();
  final AtomicLong writes = new AtomicLong();
  final AtomicLong errors = new AtomicLong();
  private final Waits waits;
  private final ReadWriteLock running = new ReentrantReadWriteLock(true);
  private volatile Node host;
  private List<NbdConnection> connections = List.of();

  private interface Request {
    void send(NbdConnection connection) throws IOException;
  }

  Load(TestDisk disk, Node host, Waits waits, long seed) {
    this.disk = disk;
    this.waits = waits;
    oracle = new Oracle(disk);
    bootOn(host);
    for (int i = 0; i < LANES; i++) {
      int lane = i;
      Random random = new Random(seed + disk.ordinal() * LANES + lane);
      waits.spawn(disk + "-" + lane, () -> drive(lane, random));
    }
  }

  Node host() {
    return host;
  }

  private void drive(int lane, Random random) {
    while (true) {
      Request request = nextRequest(lane, random);
      while (!deliver(lane, request)) {
        waits.pass(100);
      }
      waits.pass(random.nextInt(50));
    }
  }

  /** Returns false if the request has to be sent again. */
  private boolean deliver(int lane, Request request) {
    running.readLock().lock();
    try {
      Waits.expect(!connections.isEmpty(), "shut down");
      request.send(connections.get(lane));
      requests.incrementAndGet();
      return true;
    } catch (ErrorReply _) {
      errors.incrementAndGet();
      return true;
    } catch (IOException _) {
      return false;
    } finally {
      running.readLock().unlock();
    }
  }

  private Request nextRequest(int lane, Random random) {
    int stripes = TestDisk.SECTORS / STRIPE_SECTORS / LANES;
    // Half the requests go to a few stripes, so that they meet what was written a moment ago.
    int stripe = random.nextInt(random.nextBoolean() ? 4 : stripes) * LANES + lane;
    int count = 1 + random.nextInt(random.nextBoolean() ? BLOCK_SECTORS : STRIPE_SECTORS);
    int first = stripe * STRIPE_SECTORS + random.nextInt(STRIPE_SECTORS - count + 1);
    int kind = random.nextInt(100);
    if (kind < 42) {
      return to -> oracle.read(first, to.read(first, count));
    }
    if (kind < 50) {
      return to -> flush(to, sector -> sector / STRIPE_SECTORS % LANES == lane);
    }
    long generation = kind < 52 ? Stamps.ZEROES : oracle.nextGeneration();
    return to -> {
      if (kind >= 98) {
        // A trimmed sector may keep its data, or read as zeroes or as the base image.
        oracle.writing(first, count, Stamps.ZEROES);
        oracle.writing(first, count, Stamps.FIRST);
        to.trim(first, count);
      }
      write(to, first, count, generation, kind % 16 == 0);
    };
  }

  private void write(NbdConnection to, int first, int count, long generation, boolean fua)
      throws IOException {
    oracle.writing(first, count, generation);
    to.write(first, count, generation, fua);
    oracle.written(first, count, generation);
    if (fua) {
      oracle.flushed(sector -> sector >= first && sector < first + count);
    }
    writes.incrementAndGet();
  }

  private void flush(NbdConnection to, IntPredicate covered) throws IOException {
    to.flush();
    oracle.flushed(covered);
  }

  /** Runs something while no request is in flight. */
  private void paused(Waits.Work work) throws IOException {
    Lock lock = running.writeLock();
    lock.lock();
    try {
      work.run();
    } finally {
      lock.unlock();
    }
  }

  /** Reads sector 0 through another agent, as a migration's destination does on connecting. */
  void peekThrough(NbdConnection destination) throws IOException {
    paused(() -> oracle.read(0, destination.read(0, 1)));
  }

  /** Flushes, and goes on at another agent. Returns the connections to the last, still open. */
  List<NbdConnection> switchTo(Node destination, Runnable justBefore) {
    List<NbdConnection> former = connections;
    waits.retry(
        "the last flush of " + disk + " on " + host,
        () ->
            paused(
                () -> {
                  flush(former.getFirst(), _ -> true);
                  justBefore.run();
                  connectTo(destination);
                }));
    return former;
  }

  /** Notes that the host has lost what was not flushed. Its agent must be dead. */
  void losePower() throws IOException {
    paused(oracle::powerCut);
  }

  void shutDown() throws IOException {
    paused(
        () -> {
          connections.forEach(NbdConnection::close);
          connections = List.of();
        });
  }

  void bootOn(Node agent) {
    waits.retry(disk + " to boot", () -> paused(() -> connectTo(agent)));
  }

  private void connectTo(Node agent) {
    host = agent;
    connections = Stream.generate(() -> new NbdConnection(agent, disk)).limit(LANES).toList();
  }

  void awaitWrites(int count) {
    long goal = writes.get() + count;
    waits.retry(
        "writes to " + disk + " on " + host,
        () -> Waits.expect(writes.get() >= goal, errors + " errors so far"));
  }

  /** Reads and judges the whole disk, and flushes it. */
  void sweep() {
    for (int sector = 0; sector < TestDisk.SECTORS; sector += SWEEP_SECTORS) {
      int first = sector;
      waits.retry(disk + " to be readable", () -> paused(() -> read(first, SWEEP_SECTORS)));
    }
    waits.retry(disk + " to flush", () -> paused(() -> flush(connections.getFirst(), _ -> true)));
  }

  private void read(int first, int count) throws IOException {
    oracle.read(first, connections.getFirst().read(first, count));
  }

  /** Overwrites each block that cannot be read, as the manual advises. Returns their number. */
  long overwriteBadBlocks() {
    AtomicLong bad = new AtomicLong();
    for (int sector = 0; sector < TestDisk.SECTORS; sector += SWEEP_SECTORS) {
      int first = sector;
      waits.retry(disk + " to be mended", () -> paused(() -> mend(first, SWEEP_SECTORS, bad)));
    }
    return bad.get();
  }

  private void mend(int first, int count, AtomicLong bad) throws IOException {
    try {
      read(first, count);
    } catch (ErrorReply _) {
      if (count == BLOCK_SECTORS) {
        write(connections.getFirst(), first, count, oracle.nextGeneration(), false);
        bad.incrementAndGet();
      } else {
        mend(first, count / 2, bad);
        mend(first + count / 2, count / 2, bad);
      }
    }
  }

  @Override
  public String toString() {
    return disk.toString();
  }

  /** Tries a write that no guest made, on an agent that has lost the disk. */
  void assertCannotWrite(NbdConnection former, Node agent) {
    try (former) {
      former.write(0, 1, Long.MAX_VALUE, false);
    } catch (IOException _) {
      return;
    }
    throw new Violation(
        "two writers: %s took a write to %s, which is on %s".formatted(agent, disk, host));
  }
}
