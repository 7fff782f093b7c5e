package io.flashfleet.cache;

import io.flashfleet.Internal;
import io.flashfleet.cache.datapath.BaseLayers;
import io.flashfleet.cache.datapath.CachedImage;
import io.flashfleet.cache.datapath.DiskState;
import io.flashfleet.cache.datapath.QuiesceLock;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.FlashFile;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.flash.PolicyDriver;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.cache.work.Chores;
import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.cache.work.SteppedScheduler;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.security.SecureRandom;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One host's flash, shared by all its disks. Start here to follow a request: {@link #attach}. */
public final class FlashCache implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(FlashCache.class);
  private static final int BACKEND_THREADS = 128;

  private final BaseLayers baseLayers;
  private final FailureRecorder failureRecorder = new FailureRecorder();
  private final Chores chores;
  private final PolicyDriver policies;

  private final FlashStore store;
  private final Scheduler scheduler;
  private final LongSupplier nanoClock;
  private final Set<String> busyNames = ConcurrentHashMap.newKeySet();
  private final Map<String, CachedDisk> disks = new ConcurrentHashMap<>();

  private FlashCache(FlashStore store, Chores chores, Scheduler scheduler, LongSupplier nanoClock) {
    this.store = store;
    this.chores = chores;
    this.scheduler = scheduler;
    this.nanoClock = nanoClock;
    baseLayers = new BaseLayers(store);
    policies = new PolicyDriver(store, nanoClock);
    if (scheduler instanceof SteppedScheduler stepped) {
      chores.add(List.of(stepped.chore()));
    }
    chores.add(store.chores(nanoClock));
    Chore recordFailure =
        new Chore(
            "record the failure of the flash",
            () -> store.failure() != null && !failureRecorder.isNoted(),
            () -> failureRecorder.ensure(Objects.requireNonNull(store.failure())));
    chores.add(List.of(policies.chore(), recordFailure));
  }

  /**
   * Recovers the cache in a file or on a device, or formats one that is blank or missing.
   *
   * @param direct whether data bypasses the page cache
   * @param note any text to keep on the flash
   */
  public static FlashCache open(Path flash, long sizeBytes, boolean direct, String note)
      throws IOException {
    Chores chores = new Chores(System::nanoTime);
    return start(FlashFile.open(flash, sizeBytes, direct, note, chores::wake), chores);
  }

  /** Like {@link #open}, but never formats. */
  public static FlashCache openExisting(Path flash) throws IOException {
    Chores chores = new Chores(System::nanoTime);
    return start(FlashFile.openExisting(flash, chores::wake), chores);
  }

  /**
   * Runs on a device of at least 256 KiB, with no threads: see {@link #step}. A read miss is stored
   * before the read returns.
   */
  public static FlashCache simulate(BlockDevice flash, LongSupplier nanoClock) throws IOException {
    return simulate(flash, nanoClock, new SecureRandom(), new Scheduler(new Fanout(0)));
  }

  /**
   * Runs as an agent does, but on the caller's thread alone, so that the same seed and the same
   * calls leave the same bytes on flash.
   *
   * <p>As in an agent, a read miss is answered first and its blocks are stored later. That store is
   * one of the pieces of work that {@link #step} does. A call that would have to wait for it, such
   * as a write of those blocks, a freeze or a close, runs it instead, so nothing deadlocks.
   *
   * @param seed decides the flash's id, the numbers that tell one run's log from another's, and the
   *     order of pending stores. Each start on the same flash needs a different one.
   */
  @Internal
  public static FlashCache simulate(BlockDevice flash, LongSupplier nanoClock, long seed)
      throws IOException {
    RandomGenerator random = new SplittableRandom(seed);
    return simulate(flash, nanoClock, random, new SteppedScheduler(random));
  }

  static FlashCache simulate(
      BlockDevice flash, LongSupplier nanoClock, RandomGenerator random, Scheduler scheduler)
      throws IOException {
    FlashStore store = FlashStore.on(flash, () -> {}, random);
    return new FlashCache(store, new Chores(nanoClock), scheduler, nanoClock);
  }

  private static FlashCache start(FlashStore store, Chores chores) {
    FlashCache cache =
        new FlashCache(store, chores, new Scheduler(new Fanout(BACKEND_THREADS)), System::nanoTime);
    chores.start();
    return cache;
  }

  /** Replaces the default policy of the host. It must be called before any disk is attached. */
  public void setPolicy(PolicyOptions options) {
    if (!busyNames.isEmpty()) {
      throw new IllegalStateException("the policy cannot change while disks are attached");
    }
    policies.configure(options);
  }

  /** In a simulation, does one piece of background work. Returns false if none is due. */
  public boolean step() {
    return chores.step();
  }

  /** Makes all that is stored durable, clean blocks too, so that the next flush has less to do. */
  public void sync() throws IOException {
    store.layers().syncAll();
  }

  /** The flash's identity, which is chosen when it is formatted. */
  public UUID id() {
    return store.id();
  }

  public String note() {
    return store.note();
  }

  public CacheStats stats() {
    return new CacheStats(
        store.capacityBytes(),
        store.usedBytes(),
        store.dirtyBytes(),
        store.writtenBytes(),
        store.indexMemoryBytes());
  }

  public List<LayerSummary> layers() {
    return store.layers().all().stream()
        .filter(layer -> layer.kind() != Layer.Kind.SCRATCH)
        .map(
            layer ->
                new LayerSummary(
                    layer.name(),
                    layer.origin(),
                    layer.cachedBytes(),
                    layer.dirtyBytes(),
                    layer.isFrozen(),
                    layer.kind() == Layer.Kind.SHARED))
        .toList();
  }

  /**
   * Serves an image through the layer of that name, which is made if flash has none. The layer's
   * clean blocks are dropped if the image was changed behind its back. The disk takes over the
   * image, and closes it even if this call fails. A layer with nothing dirty is served even if the
   * flash has failed.
   *
   * @param origin any text to keep with the layer, such as how to open its image
   */
  public CachedDisk attach(String layerName, String origin, Image image, DiskOptions options)
      throws IOException {
    boolean isReserved = false;
    try {
      reserve(layerName);
      isReserved = true;
      Layer layer = findTop(layerName);
      if (layer == null || layer.dirtyBytes() > 0) {
        store.checkUsable();
      }
      flushLeftovers(layer, image);
      if (layer == null) {
        layer = store.layers().add(Layer.Kind.TOP, layerName, origin);
      } else if (store.failure() == null) {
        dropIfChanged(layer, image);
        store.layers().setOrigin(layer, origin);
      }
      AdmissionPolicy policy = policies.attach(layer, options.settings());
      CachedDisk disk = newDisk(layer, policy, options);
      try {
        disk.start(image);
      } catch (IOException | RuntimeException e) {
        policies.detach(policy);
        throw e;
      }
      return register(layerName, disk);
    } catch (IOException | RuntimeException e) {
      if (isReserved) {
        busyNames.remove(layerName);
      }
      try (image) {
        throw e;
      }
    }
  }

  /** Opens a layer without its image, as a source of transfers. */
  public CachedDisk attachFrozen(String layerName) throws IOException {
    reserve(layerName);
    try {
      if (!(findTop(layerName) instanceof Layer layer)) {
        throw new StorageException(Kind.NOT_FOUND, "the flash has no " + layerName);
      }
      store.layers().setFrozen(layer, true);
      store.layers().sync(layer);
      AdmissionPolicy policy = policies.attach(layer, DiskOptions.DEFAULTS.settings());
      return register(layerName, newDisk(layer, policy, DiskOptions.DEFAULTS));
    } catch (IOException e) {
      busyNames.remove(layerName);
      throw e;
    }
  }

  /** Makes an empty layer that has no image, for {@link BlockTransfer#hold}. */
  public CachedDisk createFrozen(String layerName, String origin) throws IOException {
    store.checkUsable();
    forget(layerName, false);
    store.layers().add(Layer.Kind.TOP, layerName, origin);
    return attachFrozen(layerName);
  }

  /** Removes a layer that is not attached, if there is one. Failed flash keeps its layers. */
  public void forget(String layerName, boolean discardDirty) throws IOException {
    reserve(layerName);
    try {
      Layer layer = findTop(layerName);
      if (layer != null && layer.dirtyBytes() > 0 && !discardDirty) {
        throw new StorageException(
            Kind.IN_USE,
            "the flash holds %d dirty bytes of %s; drain them, or give them up with --discard-dirty"
                .formatted(layer.dirtyBytes(), layerName));
      }
      if (layer != null && store.failure() == null) {
        store.layers().remove(layer);
      }
    } finally {
      busyNames.remove(layerName);
    }
  }

  /** Durably drops a layer's clean blocks, because another host has written its image. */
  public void forgetClean(String layerName) throws IOException {
    if (findTop(layerName) instanceof Layer layer) {
      store.drops().forgetClean(layer);
    }
  }

  /** Replaces the text that is kept with a layer. */
  public void setOrigin(String layerName, String origin) throws IOException {
    if (findTop(layerName) instanceof Layer layer && store.failure() == null) {
      store.layers().setOrigin(layer, origin);
    }
  }

  /** The image's stamp when a layer last agreed with it, or {@link Image#NO_STAMP}. */
  public long stampOf(String layerName) {
    return findTop(layerName) instanceof Layer layer ? layer.stamp() : Image.NO_STAMP;
  }

  /** Drops the blocks of the base image at a location, unless a disk is using them. */
  public void forgetBase(String location) throws IOException {
    if (store.failure() == null) {
      baseLayers.forget(location);
    }
  }

  /** The error that ended the use of the flash, or null while the flash works. */
  public @Nullable IOException failure() {
    return store.failure();
  }

  /**
   * Sets what to do once the flash has failed, before any disk goes on without it. The note must
   * durably record that those disks' layers are out of date, or throw.
   */
  public void onFailure(Runnable note) {
    failureRecorder.set(note);
  }

  /** Closes the disks too. Their clean and dirty blocks stay on flash. */
  @Override
  public void close() throws IOException {
    try (store;
        Fanout _ = scheduler.fanout;
        chores) {
      for (CachedDisk disk : disks.values()) {
        try {
          disk.close();
        } catch (IOException e) {
          LOG.warn("Could not close a disk cleanly: {}", e.getMessage());
        }
      }
    }
  }

  private @Nullable Layer findTop(String layerName) {
    return store.layers().find(Layer.Kind.TOP, layerName).orElse(null);
  }

  private void closed(String layerName) {
    disks.remove(layerName);
    busyNames.remove(layerName);
  }

  private void reserve(String layerName) throws StorageException {
    if (!busyNames.add(layerName)) {
      throw new StorageException(Kind.IN_USE, layerName + " is attached already");
    }
  }

  private CachedDisk newDisk(Layer layer, AdmissionPolicy policy, DiskOptions options) {
    QuiesceLock<CachedImage> lock = new QuiesceLock<>(layer.name(), scheduler);
    DiskState disk =
        new DiskState(layer.name(), store, policies, policy, lock, scheduler, nanoClock);
    CachedDisk.Host host = new CachedDisk.Host(baseLayers, chores, failureRecorder, this::closed);
    return new CachedDisk(host, disk, lock, layer, options);
  }

  private CachedDisk register(String layerName, CachedDisk disk) {
    disks.put(layerName, disk);
    chores.add(disk.chores());
    return disk;
  }

  /** Flushes what a killed agent left unsynced in the image, so that it is not cached as clean. */
  private void flushLeftovers(@Nullable Layer layer, Image image) throws IOException {
    try {
      image.flush();
    } catch (IOException e) {
      // Without a stamp, the image had unflushed writes, and this failure may have lost them.
      if (layer != null && layer.stamp() == Image.NO_STAMP) {
        store.layers().setLostWrite(layer, true);
      }
      throw e;
    }
  }

  private void dropIfChanged(Layer layer, Image image) throws IOException {
    if (store.dirtyBlocks().isAnyFrom(layer, image.size())) {
      throw new StorageException(
          Kind.INVALID,
          "%s has shrunk, and the flash holds dirty data past its end; restore its size"
              .formatted(image.location()));
    }
    if (layer.stamp() != Image.NO_STAMP && layer.stamp() != image.stamp()) {
      LOG.warn("{} was changed outside Flashfleet, so its clean blocks go", image.location());
      store.drops().dropAll(layer, Drops.Which.CLEAN);
    }
  }
}
