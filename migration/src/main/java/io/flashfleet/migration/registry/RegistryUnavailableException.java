package io.flashfleet.migration.registry;

import java.io.IOException;

/** ZooKeeper did not answer in time. A change that was asked for may still take effect. */
public final class RegistryUnavailableException extends IOException {
  private static final long serialVersionUID = 1;

  public RegistryUnavailableException(String message) {
    super(message);
  }
}
