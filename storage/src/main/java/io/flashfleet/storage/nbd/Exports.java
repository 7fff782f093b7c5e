package io.flashfleet.storage.nbd;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.StorageException;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import org.jspecify.annotations.Nullable;

/** A server's exports by name, and the threads and memory that they share. */
final class Exports {
  final Complaints complaints = new Complaints();

  private final Map<String, Export> byName = new ConcurrentSkipListMap<>();
  private final Workers workers;
  private final Payloads payloads;

  Exports(Workers workers, Payloads payloads) {
    this.workers = workers;
    this.payloads = payloads;
  }

  void add(String name, BlockDevice device, boolean isListed) throws StorageException {
    Export export = new Export(name, device, isListed, workers.newLane(), payloads.newAccount());
    if (byName.putIfAbsent(name, export) != null) {
      throw new StorageException(
          StorageException.Kind.IN_USE, "there is already an export named " + name);
    }
  }

  @Nullable Export remove(String name) {
    return byName.remove(name);
  }

  @Nullable Export find(String name) {
    return byName.get(name);
  }

  List<String> listedNames() {
    return byName.values().stream().filter(each -> each.isListed).map(each -> each.name).toList();
  }
}
