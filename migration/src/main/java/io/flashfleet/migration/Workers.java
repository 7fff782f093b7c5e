package io.flashfleet.migration;

import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.LockSupport;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A thread for each disk that has a record, so that a disk which is stuck holds up no other. */
final class Workers {
  private static final Logger LOG = LoggerFactory.getLogger(Workers.class);
  private static final Duration REST = Duration.ofMillis(250);
  private static final Duration LONGEST_WAIT = Duration.ofSeconds(10);

  private final Map<HostedDisk, Thread> threads = new ConcurrentHashMap<>();
  private volatile boolean running;

  /** Serves disks again. One that is slow to open is left to finish in the background. */
  void start(Collection<HostedDisk> disks) {
    running = true;
    await(
        disks.stream()
            .map(
                disk ->
                    start(
                        disk,
                        () -> {
                          disk.upkeep.resume();
                          tend(disk);
                        }))
            .toList());
  }

  /** Takes steps of some work that belongs to no disk, until the workers stop. */
  void repeat(String name, Runnable step) {
    Thread.ofPlatform()
        .daemon()
        .name(name)
        .start(
            () -> {
              while (running) {
                try {
                  step.run();
                } catch (RuntimeException e) {
                  LOG.error("{}: background work failed", name, e);
                }
                LockSupport.parkNanos(REST.toNanos());
              }
            });
  }

  void tend(HostedDisk disk) {
    if (running) {
      threads.compute(disk, (_, thread) -> thread != null ? thread : start(disk, () -> work(disk)));
      disk.upkeep.wake();
    }
  }

  private static Thread start(HostedDisk disk, Runnable work) {
    return Thread.ofPlatform().daemon().name("disk-" + disk.local.name()).start(work);
  }

  private void work(HostedDisk disk) {
    try {
      // Deciding to leave inside compute() keeps it from racing with tend().
      while (running
          && threads.compute(disk, (_, self) -> disk.local.peek() == null ? null : self) != null) {
        if (!step(disk)) {
          disk.upkeep.rest(REST);
        }
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  private static boolean step(HostedDisk disk) {
    try {
      return disk.upkeep.step();
    } catch (RuntimeException e) {
      LOG.error("disk {}: background work failed", disk.local.name(), e);
      return false;
    }
  }

  void stop() {
    running = false;
    threads.keySet().forEach(disk -> disk.upkeep.wake());
  }

  private static void await(List<Thread> started) {
    long deadlineNs = System.nanoTime() + LONGEST_WAIT.toNanos();
    try {
      for (Thread thread : started) {
        thread.join(Duration.ofNanos(deadlineNs - System.nanoTime()));
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
