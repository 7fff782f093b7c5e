package io.flashfleet.migration.registry;

import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/** The registry's rules with no ZooKeeper, for simulations. All agents share one instance. */
public final class MemoryRegistry implements Registry {
  private final Map<String, AgentInfo> agents = new TreeMap<>();
  private final Map<String, DiskRecord> disks = new HashMap<>();
  private final Map<String, DiskRecord> untold = new HashMap<>();
  private final Map<String, String> descriptions = new HashMap<>();
  private final Map<String, String> imageClaims = new HashMap<>();
  private boolean reachable = true;

  /** While unreachable, questions fail and news is held back. */
  public synchronized void setReachable(boolean reachable) {
    this.reachable = reachable;
    deliver();
  }

  @Override
  public synchronized void announce(AgentInfo self) {
    agents.put(self.name(), self);
  }

  @Override
  public synchronized void publish(String disk, Ownership ownership) {
    untold.merge(disk, DiskRecord.of(ownership), DiskRecord::orLater);
    deliver();
  }

  @Override
  public synchronized void retire(String disk, long epoch) {
    untold.merge(disk, new DiskRecord(null, epoch), DiskRecord::orLater);
    deliver();
  }

  @Override
  public synchronized void describe(String disk, String description) {
    descriptions.put(disk, description);
  }

  @Override
  public synchronized Optional<String> description(String disk) throws IOException {
    return ownerOf(disk).map(_ -> descriptions.get(disk));
  }

  private void deliver() {
    if (reachable) {
      untold.forEach((disk, news) -> disks.merge(disk, news, DiskRecord::orLater));
      untold.clear();
    }
  }

  @Override
  public Optional<Ownership> ownerOf(String disk) throws IOException {
    return update(disk, record -> record);
  }

  @Override
  public Ownership claim(String disk, String agent) throws IOException {
    return update(disk, record -> record.claimedBy(agent)).orElseThrow();
  }

  @Override
  public Ownership takeOver(String disk, Ownership seen, String agent) throws IOException {
    return update(disk, record -> record.takenOverBy(agent, seen)).orElseThrow();
  }

  private synchronized Optional<Ownership> update(String disk, UnaryOperator<DiskRecord> change)
      throws IOException {
    requireReachable();
    DiskRecord after = change.apply(disks.getOrDefault(disk, DiskRecord.NEVER_OWNED));
    disks.put(disk, after);
    return after.ownership();
  }

  private void requireReachable() throws IOException {
    if (!reachable) {
      throw new RegistryUnavailableException("ZooKeeper does not answer");
    }
  }

  @Override
  public synchronized Optional<String> imageClaim(String key) throws IOException {
    requireReachable();
    return Optional.ofNullable(imageClaims.get(key));
  }

  @Override
  public synchronized boolean replaceImageClaim(
      String key, @Nullable String expected, @Nullable String next) throws IOException {
    if (!imageClaim(key).equals(Optional.ofNullable(expected))) {
      return false;
    }
    imageClaims.compute(key, (_, _) -> next);
    return true;
  }

  @Override
  public synchronized Optional<AgentInfo> agent(String name) {
    return Optional.ofNullable(agents.get(name));
  }

  @Override
  public synchronized List<AgentInfo> agents() {
    return List.copyOf(agents.values());
  }

  @Override
  public synchronized boolean isOnline(String agent) {
    return reachable && agents.containsKey(agent);
  }

  @Override
  public List<String> coordinators() {
    return List.of();
  }

  @Override
  public synchronized boolean isConnected() {
    return reachable;
  }

  @Override
  public void close() {}

  @Override
  public synchronized List<String> claimedImages() {
    return List.copyOf(imageClaims.keySet());
  }

  @Override
  public synchronized List<String> describedDisks() {
    return List.copyOf(descriptions.keySet());
  }
}
