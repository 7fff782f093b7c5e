package io.flashfleet.migration;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.Collection;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.Consumer;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** A host's disks by name. A name that has no record behaves as a disk that is not attached. */
final class Disks {
  private static final Pattern NAME = Pattern.compile("[A-Za-z0-9][A-Za-z0-9._-]{0,127}");

  /** Something that may give a disk background work. */
  interface Operation {
    void run(HostedDisk disk) throws IOException;
  }

  private final HostParts host;
  private final Consumer<HostedDisk> tend;
  private final Map<String, HostedDisk> byName = new ConcurrentSkipListMap<>();

  /** {@code tend} is told of every disk that may have new background work. */
  Disks(HostParts host, Consumer<HostedDisk> tend) {
    this.host = host;
    this.tend = tend;
  }

  void load() throws IOException {
    for (String name : host.state().diskNames()) {
      byName.computeIfAbsent(name, this::create).local.load();
    }
  }

  Collection<HostedDisk> all() {
    return byName.values();
  }

  HostedDisk named(String name) throws StorageException {
    if (!NAME.matcher(name).matches()) {
      throw new StorageException(
          Kind.INVALID,
          "a disk's name is 1 to 128 letters, digits, dots, dashes and underscores, and starts with a letter or digit");
    }
    if (host.patience().hasEnded()) {
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping");
    }
    return byName.computeIfAbsent(name, this::create);
  }

  @Nullable HostedDisk find(String name) {
    return byName.get(name);
  }

  private HostedDisk create(String name) {
    String device = JournalDevice.nameOf(name);
    return new HostedDisk(
        name, host, () -> find(device) instanceof HostedDisk found ? found.local.cached() : null);
  }

  void change(String name, Operation operation) throws IOException {
    HostedDisk disk = named(name);
    try {
      operation.run(disk);
    } finally {
      tend.accept(disk);
    }
  }
}
