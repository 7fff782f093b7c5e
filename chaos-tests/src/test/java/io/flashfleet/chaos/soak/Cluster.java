package io.flashfleet.chaos.soak;

import java.io.IOException;
import java.nio.file.Path;

/** Where the daemons run: on one private network, all seeing the same directory. */
interface Cluster extends AutoCloseable {
  /** The first three bytes of each address. The switch itself has the address 1. */
  String NETWORK = "10.78.0.";

  /** Makes a cluster with nothing running yet. */
  interface Factory {
    Cluster open(Path directory, Installation product) throws IOException;
  }

  /** Starts a node's daemon, or starts it again, without waiting for it to be ready. */
  void start(Node node) throws IOException;

  /** Sends a signal such as {@code KILL} to a running daemon. */
  void signal(Node node, String signal);

  boolean isRunning(Node node);

  /** The namespace of the bridge, which every packet between two nodes crosses. */
  Namespace networkSwitch();

  @Override
  void close();
}
