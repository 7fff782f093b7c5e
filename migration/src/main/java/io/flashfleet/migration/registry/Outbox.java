package io.flashfleet.migration.registry;

import java.io.Closeable;
import java.io.IOException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Changes on their way to ZooKeeper. Each is retried until it succeeds, and blocks no other. */
final class Outbox implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Outbox.class);
  private static final long RETRY_MS = 500;

  private final ZooKeeperSession session;
  private final Map<String, ZooKeeperSession.Call<?>> waiting = new ConcurrentHashMap<>();
  private final ScheduledThreadPoolExecutor sender =
      new ScheduledThreadPoolExecutor(
          1,
          Thread.ofPlatform().name("registry-outbox").daemon().factory(),
          new ThreadPoolExecutor.DiscardPolicy());
  private boolean retryIsDue;
  private boolean failing;

  Outbox(ZooKeeperSession session) {
    this.session = session;
    sender.setExecuteExistingDelayedTasksAfterShutdownPolicy(false);
  }

  /** Queues a change, in place of any that still waits under the same key. */
  void send(String key, ZooKeeperSession.Call<?> change) {
    waiting.put(key, change);
    sender.execute(
        () -> {
          if (!retryIsDue) {
            deliver();
          }
        });
  }

  private void deliver() {
    retryIsDue = false;
    for (var entry : waiting.entrySet()) {
      try {
        session.call(entry.getValue());
        waiting.remove(entry.getKey(), entry.getValue());
      } catch (IOException e) {
        if (!failing) {
          LOG.warn("Will keep trying to record {}: {}", entry.getKey(), e.getMessage());
        }
        failing = true;
        retryIsDue = true;
        if (e instanceof RegistryUnavailableException) {
          break;
        }
      }
    }
    if (retryIsDue) {
      sender.schedule(this::deliver, RETRY_MS, TimeUnit.MILLISECONDS);
    } else if (failing) {
      failing = false;
      LOG.info("ZooKeeper has caught up");
    }
  }

  /** Gives what is waiting a moment to get through, if it can. */
  @Override
  public void close() {
    sender.shutdown();
    try {
      sender.awaitTermination(session.isConnected() ? 2 : 0, TimeUnit.SECONDS);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
    sender.shutdownNow();
  }
}
