package io.flashfleet.agent;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.Registry;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A registry that opens after the disks are served, since merely loading ZooKeeper takes longer
 * than all the rest of a restart. Until then updates are queued, and queries block.
 */
final class DeferredRegistry implements Registry {
  private static final Logger LOG = LoggerFactory.getLogger(DeferredRegistry.class);

  private final CompletableFuture<Registry> registry = new CompletableFuture<>();

  @GuardedBy("this")
  private final List<Consumer<Registry>> queuedUpdates = new ArrayList<>();

  private volatile boolean opening;

  void open(Callable<Registry> opener) {
    opening = true;
    Thread.ofPlatform()
        .daemon()
        .name("registry-start")
        .start(
            () -> {
              try {
                complete(opener.call());
              } catch (Exception e) {
                LOG.error("ZooKeeper did not start, so no disk can be attached: {}", e.toString());
                registry.completeExceptionally(e);
              }
            });
  }

  /** Sends the queued updates in order, before any query. A future's callbacks ensure neither. */
  private synchronized void complete(Registry opened) {
    queuedUpdates.forEach(update -> update.accept(opened));
    queuedUpdates.clear();
    registry.complete(opened);
  }

  private synchronized void sendOrQueue(Consumer<Registry> update) {
    if (registry.isDone()) {
      now().ifPresent(update);
    } else {
      queuedUpdates.add(update);
    }
  }

  private Registry await() throws IOException {
    try {
      return registry.join();
    } catch (CompletionException e) {
      throw new IOException(
          "ZooKeeper did not start (%s). Mend that and restart the agent.".formatted(e.getCause()),
          e);
    }
  }

  private Optional<Registry> now() {
    return registry.state() == CompletableFuture.State.SUCCESS
        ? Optional.of(registry.resultNow())
        : Optional.empty();
  }

  @Override
  public void announce(AgentInfo self) {
    sendOrQueue(open -> open.announce(self));
  }

  @Override
  public void publish(String disk, Ownership ownership) {
    sendOrQueue(open -> open.publish(disk, ownership));
  }

  @Override
  public void retire(String disk, long epoch) {
    sendOrQueue(open -> open.retire(disk, epoch));
  }

  @Override
  public void describe(String disk, String description) {
    sendOrQueue(open -> open.describe(disk, description));
  }

  @Override
  public Optional<String> description(String disk) throws IOException {
    return await().description(disk);
  }

  @Override
  public Optional<Ownership> ownerOf(String disk) throws IOException {
    return await().ownerOf(disk);
  }

  @Override
  public Ownership claim(String disk, String agent) throws IOException {
    return await().claim(disk, agent);
  }

  @Override
  public Ownership takeOver(String disk, Ownership seen, String agent) throws IOException {
    return await().takeOver(disk, seen, agent);
  }

  @Override
  public Optional<String> imageClaim(String key) throws IOException {
    return await().imageClaim(key);
  }

  @Override
  public boolean replaceImageClaim(String key, @Nullable String expected, @Nullable String next)
      throws IOException {
    return await().replaceImageClaim(key, expected, next);
  }

  @Override
  public Optional<AgentInfo> agent(String name) throws IOException {
    return await().agent(name);
  }

  @Override
  public List<AgentInfo> agents() {
    return now().map(Registry::agents).orElse(List.of());
  }

  @Override
  public boolean isOnline(String agent) {
    return now().filter(open -> open.isOnline(agent)).isPresent();
  }

  @Override
  public List<String> coordinators() {
    return now().map(Registry::coordinators).orElse(List.of());
  }

  @Override
  public boolean isConnected() {
    return now().filter(Registry::isConnected).isPresent();
  }

  @Override
  public void close() {
    if (!opening) {
      registry.completeExceptionally(new IOException("the agent stopped"));
    }
    registry.thenAccept(Registry::close).exceptionally(_ -> null).join();
  }
}
