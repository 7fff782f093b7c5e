package io.flashfleet.agent.boot;

import com.google.common.io.Closer;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.agent.admin.Replies;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.datapath.BaseLayers;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.FetchBootCacheRequest;
import io.flashfleet.v1.ListBootCachesResponse;
import io.grpc.BindableService;
import io.grpc.stub.StreamObserver;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * An agent's boot caches, after Razavi and Kielmann, "Scalable Virtual Machine Deployment Using VM
 * Image Caches" (SC13). They sit between the flash and the base images. As in the paper's Algorithm
 * 1, a base is read from the local cache, else from a storage node's or a peer's, else a cache is
 * built and published. Unlike there, hosts that are cold together share one recording.
 */
public final class BootCaches implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(BootCaches.class);
  private static final Duration SURVEY_PERIOD = Duration.ofSeconds(5);
  private static final Duration REFRESH_PERIOD = Duration.ofMinutes(10);
  private static final long RETRY_MS = 250;

  private interface Task {
    void run() throws IOException;
  }

  final BootSettings settings;
  final Counters counters = new Counters();
  final BaseImages bases;
  final BootCacheStore store;
  final BootPeers peers;

  private final FlashCache flash;
  private final Map<BootBase, BootRecording> recordings = new ConcurrentHashMap<>();

  @GuardedBy("this")
  private final Map<BootBase, Integer> disks = new HashMap<>();

  private final AtomicBoolean isRefreshDue = new AtomicBoolean();
  private final ScheduledThreadPoolExecutor background =
      new ScheduledThreadPoolExecutor(
          6,
          Thread.ofPlatform().daemon().name("boot-cache-", 0).factory(),
          new ThreadPoolExecutor.DiscardPolicy());

  private BootCaches(
      String name,
      BootSettings settings,
      Images images,
      FlashCache flash,
      Registry registry,
      Channels channels) {
    this.settings = settings;
    this.flash = flash;
    bases = new BaseImages(images, settings.versions());
    store = new BootCacheStore(settings, counters);
    peers = new BootPeers(name, registry, channels, settings.peerTimeout(), counters);
  }

  public static BootCaches open(
      String name,
      BootSettings settings,
      Images images,
      FlashCache flash,
      Registry registry,
      Channels channels)
      throws IOException {
    BootCaches caches = new BootCaches(name, settings, images, flash, registry, channels);
    if (settings.isOn()) {
      caches.store.open();
      caches.every(
          Duration.ofMillis(Math.min(1000, settings.quiet().toMillis() / 2)),
          caches::endRecordings);
      caches.every(SURVEY_PERIOD, caches.store::dropOutdated);
      caches.every(SURVEY_PERIOD, caches.store::saveOrder);
      caches.every(REFRESH_PERIOD, caches::refreshPeers);
    }
    return caches;
  }

  /** The images to give to disks: their backing layers are read by way of boot caches. */
  public Images images() {
    return settings.isOn() ? bases.images().withBackingFilter(this::chain) : bases.images();
  }

  public BindableService adminService() {
    return new BootAdminService(this);
  }

  public BindableService peerService() {
    return new BootPeerService(this);
  }

  /** Answers an RPC that needs boot caches, or refuses it if this agent keeps none. */
  <T> void answer(StreamObserver<T> caller, Replies.Answer<T> answer) {
    Replies.answer(
        caller,
        () -> {
          if (!settings.isOn()) {
            throw new StorageException(
                Kind.UNSUPPORTED,
                "agent %s keeps no boot caches; start it with --boot-cache-size"
                    .formatted(peers.self));
          }
          return answer.get();
        });
  }

  static StorageException noCache(String location) {
    return new StorageException(
        Kind.NOT_FOUND,
        "there is no sealed boot cache of " + location + " here; see 'boot-cache list'");
  }

  /** Learns, in the background, which agents have boot caches. */
  public void refreshPeers() {
    if (settings.isOn() && isRefreshDue.compareAndSet(false, true)) {
      later(
          () -> {
            isRefreshDue.set(false);
            if (!peers.refresh()) {
              var _ = background.schedule(this::refreshPeers, RETRY_MS, TimeUnit.MILLISECONDS);
            }
          });
    }
  }

  /** The locations of the bases that have a sealed cache here. */
  public List<String> warmBases() {
    return store.all().stream().map(cache -> cache.base.getLocation()).distinct().toList();
  }

  public ListBootCachesResponse list() {
    ListBootCachesResponse.Builder list =
        counters.report().setCapacityBytes(settings.sizeBytes()).setUsedBytes(store.usedBytes());
    recordings.values().stream()
        .filter(BootRecording::isListed)
        .forEach(it -> list.addCaches(it.describe()));
    store.all().reversed().forEach(cache -> list.addCaches(cache.describe()));
    return list.build();
  }

  private Image chain(Image layer) throws IOException {
    BootBase base = bases.identify(layer).orElse(null);
    if (base == null) {
      return layer;
    }
    store.versionsOf(base.getLocation()).stream()
        .filter(cache -> !cache.base.equals(base))
        .forEach(store::remove);
    boolean isOnFlash = isOnFlash(layer);
    synchronized (this) {
      boolean isFirst = disks.merge(base, 1, Integer::sum) == 1;
      SealedCache sealed = store.get(base);
      if (sealed == null) {
        recordings.computeIfAbsent(base, _ -> newRecording(base, isFirst && !isOnFlash));
        refreshPeers();
      } else {
        sealed.lastUsedMs = System.currentTimeMillis();
      }
    }
    return new CachedBase(layer, base, this);
  }

  /** Whether flash hits would hide a boot's reads. Flash does not keep a base with no stamp. */
  private boolean isOnFlash(Image layer) throws IOException {
    String identity = BaseLayers.identity(layer);
    return layer.stamp() != Image.NO_STAMP
        && flash.layers().stream()
            .anyMatch(
                it ->
                    it.name().equals(identity) && it.cachedBytes() >= BootSettings.MIN_CACHE_BYTES);
  }

  private BootRecording newRecording(BootBase base, boolean isBoot) {
    Upstream upstream = new Upstream(base, peers, counters, peer -> later(() -> copy(base, peer)));
    return new BootRecording(base, store, counters, upstream, isBoot);
  }

  synchronized void release(BootBase base) {
    disks.computeIfPresent(base, (_, count) -> count == 1 ? null : count - 1);
  }

  void readForGuest(BootBase base, BlockRange range, Image image) throws IOException {
    // The recording is looked up first: it is removed only after its sealed cache is stored.
    BootRecording recording = recordings.get(base);
    if (store.get(base) instanceof SealedCache sealed) {
      store.read(sealed, range);
      counters.localBytes.add(range.heldBytes());
    } else if (recording != null) {
      recording.readForGuest(range, image);
    }
    counters.backendBytes.add(range.readRest(image));
  }

  void readForPeer(BootBase base, BlockRange range, boolean record) throws IOException {
    if (store.get(base) instanceof SealedCache sealed) {
      store.read(sealed, range);
    } else if (record) {
      recordings.computeIfAbsent(base, _ -> newRecording(base, true)).readForPeer(range, bases);
    }
    counters.servedBytes.add(range.heldBytes());
  }

  /** A peer that asks for a cache is about to read it, so a storage node loads it into memory. */
  @Nullable SealedCache findForPeer(BootBase base) {
    SealedCache sealed = store.get(base);
    if (sealed != null && settings.memoryBytes() > 0) {
      later(() -> store.load(sealed));
    }
    return sealed;
  }

  /** Records the next boot on this host afresh. */
  BootCache record(BootBase base) throws IOException {
    if (hasDisks(base)) {
      throw new StorageException(
          Kind.IN_USE,
          "disks here use %s, so flash would hide a boot's reads; detach them, or record on another host"
              .formatted(base.getLocation()));
    }
    drop(base.getLocation());
    flash.forgetBase(base.getLocation());
    return recordings
        .computeIfAbsent(base, _ -> new BootRecording(base, store, counters, null, true))
        .describe();
  }

  /** Deletes the caches and recordings of every version of a base. Returns whether it had any. */
  boolean drop(String location) throws IOException {
    boolean found = false;
    for (BootRecording recording : recordings.values()) {
      if (recording.base.getLocation().equals(location)) {
        found = true;
        discard(recording);
      }
    }
    List<SealedCache> sealed = store.versionsOf(location);
    sealed.forEach(store::remove);
    return found || !sealed.isEmpty();
  }

  /** Copies a base's cache from a peer, unless this agent has one, or has recorded as much. */
  BootCache fetch(FetchBootCacheRequest request) throws IOException {
    BootBase base = request.getBase();
    BootRecording recording = recordings.get(base);
    if (store.get(base) instanceof SealedCache sealed) {
      sealed.lastUsedMs = System.currentTimeMillis();
      return sealed.describe();
    }
    if (recording != null
        && request.getOfferedBytes() > 0
        && recording.bytes() >= request.getOfferedBytes()) {
      return recording.describe();
    }
    bases.open(base).close();
    peers.refresh();
    BootPeers.Source source =
        peers
            .search(base, request.getFrom(), new HashSet<>())
            .filter(BootPeers.Source::isSealed)
            .orElseThrow(
                () ->
                    new StorageException(
                        Kind.NOT_FOUND,
                        "no agent within reach has a boot cache of %s; boot a clone, or import one, first"
                            .formatted(base.getLocation())));
    return copy(base, source.peer()).describe();
  }

  private SealedCache copy(BootBase base, BootPeer peer) throws IOException {
    return build(
        base,
        peer.blocks(base),
        range -> {
          peer.read(base, range, false);
          if (!range.isComplete()) {
            throw new IOException(
                "agent " + peer.name() + " lost its boot cache meanwhile; try again");
          }
        });
  }

  /** Fills every block of a range, or throws. */
  interface BlockSource {
    void read(BlockRange range) throws IOException;
  }

  /** Makes a sealed cache of these ascending blocks, in place of any recording. */
  SealedCache build(BootBase base, long[] blocks, BlockSource source) throws IOException {
    if ((long) blocks.length * BlockRange.BLOCK_BYTES > settings.quotaBytes()) {
      throw new StorageException(
          Kind.NO_SPACE,
          "the boot cache of %s is over the %d MiB that agent %s allows; raise --boot-cache-quota and --boot-cache-size"
              .formatted(base.getLocation(), settings.quotaBytes() >> 20, peers.self));
    }
    try (UnsealedCache draft = store.draft(base)) {
      for (BlockRange range : BlockRange.over(blocks)) {
        source.read(range);
        draft.add(range);
        if (draft.isFull()) {
          throw new StorageException(
              Kind.NO_SPACE,
              "recordings fill the room for boot caches; try later, or raise --boot-cache-size");
        }
      }
      SealedCache sealed = draft.seal();
      if (recordings.get(base) instanceof BootRecording recording) {
        discard(recording);
      }
      later(() -> store.load(sealed));
      return sealed;
    }
  }

  /** Offers a new cache to its base's home agent (see {@link BootPeers}), where others look. */
  void publish(SealedCache cache) {
    later(
        () -> {
          peers.refresh();
          if (peers.homeOf(cache.base).orElse(null) instanceof BootPeer home) {
            home.fetch(
                FetchBootCacheRequest.newBuilder()
                    .setBase(cache.base)
                    .setFrom(peers.self)
                    .setOfferedBytes(cache.bytes())
                    .build());
          }
        });
  }

  private void endRecordings() throws IOException {
    for (BootRecording recording : recordings.values()) {
      if (recording.isOver(hasDisks(recording.base), settings.quiet())) {
        try {
          if (store.get(recording.base) == null && recording.seal() instanceof SealedCache sealed) {
            LOG.info(
                "Sealed the boot cache of {}: {} KiB",
                sealed.base.getLocation(),
                sealed.bytes() >> 10);
            later(() -> store.load(sealed));
            publish(sealed);
          }
        } finally {
          discard(recording);
        }
      }
    }
  }

  private synchronized boolean hasDisks(BootBase base) {
    return disks.containsKey(base);
  }

  private void discard(BootRecording recording) throws IOException {
    recordings.remove(recording.base, recording);
    recording.close();
  }

  private void later(Task task) {
    background.execute(logged(task));
  }

  private void every(Duration period, Task task) {
    long ms = period.toMillis();
    var _ = background.scheduleWithFixedDelay(logged(task), ms, ms, TimeUnit.MILLISECONDS);
  }

  private static Runnable logged(Task task) {
    return () -> {
      try {
        task.run();
      } catch (IOException e) {
        LOG.warn("Boot caches: {}", Objects.requireNonNullElse(e.getMessage(), e.toString()));
      } catch (RuntimeException e) {
        LOG.error("Boot caches: a background task failed", e);
      }
    };
  }

  /** Discards the recordings in progress, since they do not hold a whole boot. */
  @Override
  public void close() throws IOException {
    background.setExecuteExistingDelayedTasksAfterShutdownPolicy(false);
    background.shutdown();
    var _ = Uninterruptibles.awaitTerminationUninterruptibly(background, Duration.ofSeconds(1));
    try (Closer closer = Closer.create()) {
      closer.register(store);
      recordings.values().forEach(closer::register);
    }
  }
}
