package io.flashfleet.migration.registry;

import io.flashfleet.Internal;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.PrivateFiles;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.UnaryOperator;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.recipes.cache.ChildData;
import org.apache.curator.framework.recipes.cache.CuratorCache;
import org.apache.zookeeper.CreateMode;
import org.apache.zookeeper.KeeperException;
import org.apache.zookeeper.data.Stat;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The registry in ZooKeeper.
 *
 * <pre>
 * /flashfleet/agents/NAME           address and labels
 * /flashfleet/online/NAME           ephemeral
 * /flashfleet/disks/NAME            owner and epoch
 * /flashfleet/descriptions/NAME     image and options
 * /flashfleet/images/IDENTITY       the claim on an image
 * /flashfleet/coordinators/ADDRESS  ephemeral
 * </pre>
 *
 * Agents watch only the coordinators, so the load on ZooKeeper grows in line with the fleet.
 */
public final class ZooKeeperRegistry implements Registry {
  private static final Logger LOG = LoggerFactory.getLogger(ZooKeeperRegistry.class);
  private static final String ROOT = "/flashfleet";
  private static final String AGENTS = ROOT + "/agents";
  private static final String ONLINE = ROOT + "/online";
  private static final String DISKS = ROOT + "/disks";
  private static final String DESCRIPTIONS = ROOT + "/descriptions";
  private static final String IMAGES = ROOT + "/images";
  private static final String COORDINATORS = ROOT + "/coordinators";
  private static final Duration SESSION_TIMEOUT = Duration.ofSeconds(15);

  private record Presence() {}

  private record Description(String text) {}

  private final ZooKeeperSession session;
  private final @Nullable EmbeddedZooKeeper ownServer;
  private final Outbox outbox;
  private final CuratorCache coordinators;
  private final AtomicBoolean watchingCoordinators = new AtomicBoolean();
  private final Map<String, DiskRecord> unpublished = new ConcurrentHashMap<>();
  private final Map<String, AgentInfo> lastSeen = new ConcurrentHashMap<>();
  private final Set<String> ephemeralPaths = ConcurrentHashMap.newKeySet();

  private ZooKeeperRegistry(
      String hosts, ZooKeeperAccess access, @Nullable EmbeddedZooKeeper ownServer)
      throws IOException {
    this.ownServer = ownServer;
    session = new ZooKeeperSession(hosts, access, ROOT, access.agentAcl(), SESSION_TIMEOUT);
    outbox = new Outbox(session);
    coordinators = CuratorCache.build(session.client(), COORDINATORS);
    session
        .client()
        .getConnectionStateListenable()
        .addListener(
            (_, state) -> {
              if (state.isConnected()) {
                ephemeralPaths.forEach(this::createEphemeral);
              }
            });
  }

  /** Starts connecting to an ensemble, and returns without waiting for it. */
  public static ZooKeeperRegistry connect(String hosts, ZooKeeperAccess access) throws IOException {
    return new ZooKeeperRegistry(hosts, access, null);
  }

  /** Runs a server on loopback that only the returned registry can use. */
  public static ZooKeeperRegistry embedded(Path directory) throws IOException {
    Files.createDirectories(directory);
    Path secret = directory.resolve("password");
    if (!Files.exists(secret)) {
      PrivateFiles.write(secret, PrivateFiles.newPassword());
    }
    var access = ZooKeeperAccess.privately(Files.readString(secret).strip());
    var server = EmbeddedZooKeeper.start(directory, new Endpoint.Tcp("127.0.0.1", 0), access);
    return new ZooKeeperRegistry(server.hosts(), access, server);
  }

  @Override
  public void announce(AgentInfo self) {
    lastSeen.put(self.name(), self);
    put(Nodes.path(AGENTS, self.name()), self);
    createEphemeral(Nodes.path(ONLINE, self.name()));
  }

  private void put(String path, Record content) {
    outbox.send(
        path,
        client ->
            client
                .create()
                .orSetData()
                .creatingParentsIfNeeded()
                .forPath(path, Nodes.encode(content)));
  }

  @Override
  public void describe(String disk, String description) {
    put(Nodes.path(DESCRIPTIONS, disk), new Description(description));
  }

  @Override
  public Optional<String> description(String disk) throws IOException {
    return session.call(client -> readText(client, Nodes.path(DESCRIPTIONS, disk), new Stat()));
  }

  @Internal
  @Override
  public Optional<String> imageClaim(String key) throws IOException {
    return session.call(client -> readText(synced(client), Nodes.path(IMAGES, key), new Stat()));
  }

  @Internal
  @Override
  public boolean replaceImageClaim(String key, @Nullable String expected, @Nullable String next)
      throws IOException {
    return session.call(client -> compareAndSet(client, Nodes.path(IMAGES, key), expected, next));
  }

  @Internal
  @Override
  public List<String> claimedImages() throws IOException {
    return childrenOf(IMAGES);
  }

  @Internal
  @Override
  public List<String> describedDisks() throws IOException {
    return childrenOf(DESCRIPTIONS);
  }

  private List<String> childrenOf(String path) throws IOException {
    return session.call(
        client ->
            client.checkExists().forPath(path) == null
                ? List.<String>of()
                : client.getChildren().forPath(path).stream().map(Nodes::name).toList());
  }

  private static boolean compareAndSet(
      CuratorFramework client, String path, @Nullable String expected, @Nullable String next)
      throws Exception {
    var stat = new Stat();
    if (!readText(client, path, stat).equals(Optional.ofNullable(expected))) {
      return false;
    }
    try {
      if (next == null) {
        client.delete().withVersion(stat.getVersion()).forPath(path);
      } else {
        write(client, path, expected == null ? null : stat, new Description(next));
      }
      return true;
    } catch (KeeperException.BadVersionException
        | KeeperException.NodeExistsException
        | KeeperException.NoNodeException e) {
      return false;
    }
  }

  /** Lists this process among the coordinators for as long as it stays connected. */
  public void announceCoordinator(String address) {
    createEphemeral(Nodes.path(COORDINATORS, address));
  }

  /** Makes an ephemeral node, in place of one that a killed predecessor's session still holds. */
  private void createEphemeral(String path) {
    ephemeralPaths.add(path);
    outbox.send(
        path,
        client -> {
          Stat held = client.checkExists().forPath(path);
          long ours = client.getZookeeperClient().getZooKeeper().getSessionId();
          if (held != null && held.getEphemeralOwner() == ours) {
            return path;
          }
          byte[] data = Nodes.encode(new Presence());
          client.delete().quietly().forPath(path);
          return client
              .create()
              .creatingParentsIfNeeded()
              .withMode(CreateMode.EPHEMERAL)
              .forPath(path, data);
        });
  }

  @Override
  public void publish(String disk, Ownership ownership) {
    publishRecord(disk, DiskRecord.of(ownership));
  }

  @Override
  public void retire(String disk, long epoch) {
    publishRecord(disk, new DiskRecord(null, epoch));
  }

  private void publishRecord(String disk, DiskRecord pending) {
    unpublished.merge(disk, pending, DiskRecord::orLater);
    outbox.send(Nodes.path(DISKS, disk), client -> update(client, disk, record -> record));
  }

  @Override
  public Optional<Ownership> ownerOf(String disk) throws IOException {
    return session.call(client -> update(synced(client), disk, record -> record)).ownership();
  }

  @Override
  public Ownership claim(String disk, String agent) throws IOException {
    return change(disk, record -> record.claimedBy(agent));
  }

  @Override
  public Ownership takeOver(String disk, Ownership seen, String agent) throws IOException {
    return change(disk, record -> record.takenOverBy(agent, seen));
  }

  private Ownership change(String disk, UnaryOperator<DiskRecord> change) throws IOException {
    return session.call(client -> update(client, disk, change)).ownership().orElseThrow();
  }

  /** Applies the disk's unpublished record, if any, and then a change, by compare-and-set. */
  private DiskRecord update(CuratorFramework client, String disk, UnaryOperator<DiskRecord> change)
      throws Exception {
    String path = Nodes.path(DISKS, disk);
    while (true) {
      DiskRecord pending = unpublished.getOrDefault(disk, DiskRecord.NEVER_OWNED);
      var stat = new Stat();
      Optional<DiskRecord> stored = read(client, path, stat, DiskRecord.class);
      DiskRecord before = stored.orElse(DiskRecord.NEVER_OWNED);
      DiskRecord after = change.apply(before.orLater(pending));
      try {
        if (!after.equals(before)) {
          write(client, path, stored.isPresent() ? stat : null, after);
        }
        unpublished.remove(disk, pending);
        return after;
      } catch (KeeperException.BadVersionException | KeeperException.NodeExistsException e) {
        LOG.debug("Another agent changed {}; looking again", path);
      }
    }
  }

  /** Makes the server catch up, since a follower may lag behind a change made through another. */
  private static CuratorFramework synced(CuratorFramework client) throws Exception {
    client.getZookeeperClient().getZooKeeper().sync(ROOT, null, null);
    return client;
  }

  /** Replaces a node if it is still as {@code seen}, or creates it if none was seen. */
  private static void write(CuratorFramework client, String path, @Nullable Stat seen, Record next)
      throws Exception {
    if (seen == null) {
      client.create().creatingParentsIfNeeded().forPath(path, Nodes.encode(next));
    } else {
      client.setData().withVersion(seen.getVersion()).forPath(path, Nodes.encode(next));
    }
  }

  private static Optional<String> readText(CuratorFramework client, String path, Stat stat)
      throws Exception {
    return read(client, path, stat, Description.class).map(Description::text);
  }

  private static <T extends Record> Optional<T> read(
      CuratorFramework client, String path, Stat stat, Class<T> type) throws Exception {
    try {
      byte[] data = client.getData().storingStatIn(stat).forPath(path);
      return Optional.of(Nodes.decode("ZooKeeper node " + path, data, type));
    } catch (KeeperException.NoNodeException e) {
      return Optional.empty();
    }
  }

  @Override
  public Optional<AgentInfo> agent(String name) throws IOException {
    Optional<AgentInfo> known = Optional.ofNullable(lastSeen.get(name));
    if (known.isPresent() && !isConnected()) {
      return known;
    }
    try {
      return session.call(client -> readAgent(client, name)).or(() -> known);
    } catch (RegistryUnavailableException e) {
      return Optional.of(known.orElseThrow(() -> e));
    }
  }

  private Optional<AgentInfo> readAgent(CuratorFramework client, String name) throws Exception {
    Optional<AgentInfo> found = read(client, Nodes.path(AGENTS, name), new Stat(), AgentInfo.class);
    found.ifPresent(agent -> lastSeen.put(name, agent));
    return found;
  }

  @Override
  public List<AgentInfo> agents() {
    askIfConnected(
        client -> {
          for (String child : client.getChildren().forPath(AGENTS)) {
            try {
              readAgent(client, Nodes.name(child));
            } catch (IOException e) {
              // One record from a newer release must not hide the agents after it.
              LOG.debug("Leaving an agent out: {}", e.getMessage());
            }
          }
          return true;
        });
    return lastSeen.values().stream().sorted(Comparator.comparing(AgentInfo::name)).toList();
  }

  @Override
  public boolean isOnline(String agent) {
    return askIfConnected(
        client -> client.checkExists().forPath(Nodes.path(ONLINE, agent)) != null);
  }

  private boolean askIfConnected(ZooKeeperSession.Call<Boolean> question) {
    try {
      return isConnected() && session.call(question);
    } catch (IOException e) {
      LOG.debug("No answer: {}", e.getMessage());
      return false;
    }
  }

  @Override
  public List<String> coordinators() {
    if (watchingCoordinators.compareAndSet(false, true)) {
      coordinators.start();
    }
    return coordinators.stream()
        .map(ChildData::getPath)
        .filter(path -> !path.equals(COORDINATORS))
        .map(Nodes::name)
        .sorted()
        .toList();
  }

  @Override
  public boolean isConnected() {
    return session.isConnected();
  }

  @Override
  public void close() {
    outbox.close();
    coordinators.close();
    session.close();
    if (ownServer != null) {
      ownServer.close();
    }
  }
}
