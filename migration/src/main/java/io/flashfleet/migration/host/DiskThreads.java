package io.flashfleet.migration.host;

import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.LockSupport;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A thread for each disk that has a record, so that a disk which is stuck holds up no other. */
public final class DiskThreads {
  private static final Logger LOG = LoggerFactory.getLogger(DiskThreads.class);
  private static final Duration REST = Duration.ofMillis(250);
  private static final Duration LONGEST_WAIT = Duration.ofSeconds(10);

  private final Map<HostedDisk, Thread> threads = new ConcurrentHashMap<>();
  private volatile boolean running;

  /** Serves disks again. One that is slow to open is left to finish in the background. */
  public void start(Collection<HostedDisk> disks) {
    running = true;
    await(
        disks.stream()
            .map(
                disk ->
                    start(
                        disk,
                        () -> {
                          disk.background.resume();
                          tend(disk);
                        }))
            .toList());
  }

  /** Takes steps of some work that belongs to no disk, until {@link #stop}. */
  public void repeat(String name, Runnable step) {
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
      disk.wake();
    }
  }

  private static Thread start(HostedDisk disk, Runnable work) {
    return Thread.ofPlatform().daemon().name("disk-" + disk.ownership.name()).start(work);
  }

  private void work(HostedDisk disk) {
    try {
      // Deciding to leave inside compute() keeps it from racing with tend().
      while (running
          && threads.compute(disk, (_, self) -> disk.ownership.peek() == null ? null : self)
              != null) {
        if (!step(disk)) {
          disk.rest(REST);
        }
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  private static boolean step(HostedDisk disk) {
    try {
      return disk.background.step();
    } catch (RuntimeException e) {
      LOG.error("disk {}: background work failed", disk.ownership.name(), e);
      return false;
    }
  }

  public void stop() {
    running = false;
    threads.keySet().forEach(disk -> disk.wake());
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
