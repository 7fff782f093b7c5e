package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An exported device, its clients, and its share of the server's threads and memory. */
final class Export {
  static final int MAX_CLIENTS = 128;

  final String name;
  final BlockDevice device;
  final boolean isListed;
  final Workers.Lane workers;
  final PayloadPool.Account memory;
  final LogThrottle warnings = new LogThrottle();

  @GuardedBy("this")
  private final List<Connection> connections = new ArrayList<>();

  @GuardedBy("this")
  private boolean isWithdrawn;

  Export(
      String name,
      BlockDevice device,
      boolean isListed,
      Workers.Lane workers,
      PayloadPool.Account memory) {
    this.name = name;
    this.device = device;
    this.isListed = isListed;
    this.workers = workers;
    this.memory = memory;
  }

  /** Returns why the device cannot take a client now, or null if it can. */
  @Nullable String prepareForClient() {
    try {
      if (device instanceof ClientListener listener) {
        listener.prepareForClient();
      }
      return null;
    } catch (IOException e) {
      return String.valueOf(e.getMessage());
    }
  }

  void reportClients() {
    if (device instanceof ClientListener listener) {
      listener.clientsChanged();
    }
  }

  /** Returns false if the export is full or gone. */
  synchronized boolean join(Connection connection) {
    return !isWithdrawn && connections.size() < MAX_CLIENTS && connections.add(connection);
  }

  synchronized void leave(Connection connection) {
    connections.remove(connection);
  }

  /**
   * Waits for the requests that lost connections left in the device. Otherwise an old write could
   * land late, on top of newer data that the client has written since it reconnected.
   */
  void awaitAbandonedRequests() {
    snapshot().stream().filter(other -> !other.isOpen()).forEach(Connection::awaitIdle);
  }

  int clientCount() {
    return (int) snapshot().stream().filter(Connection::isOpen).count();
  }

  void disconnect() {
    List<Connection> present = snapshot();
    present.forEach(Connection::evict);
    present.forEach(Connection::awaitEnd);
  }

  void withdraw() {
    synchronized (this) {
      isWithdrawn = true;
    }
    disconnect();
  }

  private synchronized List<Connection> snapshot() {
    return List.copyOf(connections);
  }
}
