package io.flashfleet.migration.host;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.migration.transfer.Patience;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** A host's disks by name. A name that has no record behaves as a disk that is not attached. */
public final class Disks {
  private static final Pattern NAME = Pattern.compile("[A-Za-z0-9][A-Za-z0-9._-]{0,127}");

  /** Makes the disk of a name, given a way to find its journal device. */
  interface Factory {
    HostedDisk create(String name, Supplier<@Nullable CachedDisk> journalDevice);
  }

  /** Something that may give a disk background work. */
  interface Operation {
    void run(HostedDisk disk) throws IOException;
  }

  private final Factory factory;
  private final Patience patience;
  private final Consumer<HostedDisk> tend;
  private final Map<String, HostedDisk> byName = new ConcurrentSkipListMap<>();

  /** {@code tend} is told of every disk that may have new background work. */
  Disks(Factory factory, Patience patience, Consumer<HostedDisk> tend) {
    this.factory = factory;
    this.patience = patience;
    this.tend = tend;
  }

  void load(List<String> names) {
    for (String name : names) {
      byName.computeIfAbsent(name, this::create).served.load();
    }
  }

  public Collection<HostedDisk> all() {
    return byName.values();
  }

  public HostedDisk named(String name) throws StorageException {
    if (!NAME.matcher(name).matches()) {
      throw new StorageException(
          Kind.INVALID,
          "a disk's name is 1 to 128 letters, digits, dots, dashes and underscores, and starts with a letter or digit");
    }
    if (patience.hasEnded()) {
      throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping");
    }
    return byName.computeIfAbsent(name, this::create);
  }

  @Nullable HostedDisk find(String name) {
    return byName.get(name);
  }

  private HostedDisk create(String name) {
    String device = JournalDevice.nameOf(name);
    return factory.create(
        name, () -> find(device) instanceof HostedDisk found ? found.served.export.cached() : null);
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
