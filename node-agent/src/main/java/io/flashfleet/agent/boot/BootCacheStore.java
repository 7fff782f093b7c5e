package io.flashfleet.agent.boot;

import com.google.common.io.Closer;
import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import java.io.Closeable;
import java.io.IOException;
import java.nio.channels.ClosedChannelException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.FileTime;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A host's sealed boot caches, a file each. They lie outside the flash store, so its eviction never
 * touches them. Only another boot cache displaces one: whole, the least recently used first.
 */
final class BootCacheStore implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(BootCacheStore.class);
  private static final String SEALED = ".boot";
  private static final String DRAFT = ".boot-draft";

  private final BootSettings settings;
  private final Counters counters;
  private final Map<String, SealedCache> caches = new ConcurrentHashMap<>();
  private final Object loading = new Object();

  @GuardedBy("this")
  private long usedBytes;

  BootCacheStore(BootSettings settings, Counters counters) {
    this.settings = settings;
    this.counters = counters;
  }

  /** Finds the caches of earlier runs. A damaged one is deleted, which only costs a cold boot. */
  synchronized void open() throws IOException {
    Files.createDirectories(settings.directory());
    try (DirectoryStream<Path> files = Files.newDirectoryStream(settings.directory())) {
      for (Path file : files) {
        if (file.toString().endsWith(DRAFT)) {
          Files.delete(file);
        } else if (file.toString().endsWith(SEALED)) {
          reopen(file);
        }
      }
    }
    reserve(0);
  }

  @GuardedBy("this")
  private void reopen(Path file) throws IOException {
    try {
      add(SealedCache.open(file));
    } catch (IOException e) {
      if (StorageException.kindOf(e) == Kind.UNSUPPORTED) {
        LOG.warn("{}", e.getMessage());
      } else {
        LOG.warn("Deleting the boot cache {}: {}", file, e.getMessage());
        Files.deleteIfExists(file);
      }
    }
  }

  @GuardedBy("this")
  private void add(SealedCache cache) {
    if (get(cache.base) instanceof SealedCache previous) {
      remove(previous);
    }
    caches.put(cache.base.getId(), cache);
    usedBytes += cache.bytes();
  }

  @Nullable SealedCache get(BootBase base) {
    return caches.get(base.getId());
  }

  /** The least recently used first. */
  List<SealedCache> all() {
    // Readers change the times, so the sort works on a copy of them.
    return caches.values().stream()
        .map(cache -> Map.entry(cache.lastUsedMs, cache))
        .sorted(Map.Entry.comparingByKey())
        .map(Map.Entry::getValue)
        .toList();
  }

  /** The caches of every version of a base, the least recently used first. */
  List<SealedCache> versionsOf(String location) {
    return all().stream().filter(cache -> cache.base.getLocation().equals(location)).toList();
  }

  synchronized long usedBytes() {
    return usedBytes;
  }

  /** Reads a cache into an empty range. A cache with a bad block is deleted, not repaired. */
  void read(SealedCache cache, BlockRange range) {
    cache.lastUsedMs = System.currentTimeMillis();
    try {
      cache.read(range);
    } catch (ClosedChannelException _) {
      LOG.debug("The boot cache of {} went during a read", cache.base.getLocation());
    } catch (IOException e) {
      counters.checksumErrors.increment();
      LOG.warn("Dropping the boot cache of {}: {}", cache.base.getLocation(), e.getMessage());
      remove(cache);
    }
  }

  UnsealedCache draft(BootBase base) throws IOException {
    return new UnsealedCache(
        this, base, settings.quotaBytes(), Files.createTempFile(settings.directory(), "", DRAFT));
  }

  /** Evicts sealed caches to let an unsealed one grow. Fails if unsealed ones fill all the room. */
  synchronized boolean reserve(long bytes) {
    while (usedBytes + bytes > settings.sizeBytes() && !caches.isEmpty()) {
      SealedCache oldest = all().getFirst();
      LOG.info("Evicting the boot cache of {}", oldest.base.getLocation());
      counters.evictions.increment();
      remove(oldest);
    }
    if (usedBytes + bytes > settings.sizeBytes()) {
      return false;
    }
    usedBytes += bytes;
    return true;
  }

  synchronized void release(long bytes) {
    usedBytes -= bytes;
  }

  /** Adds a finished cache, which replaces any other of its base, and ends its reservation. */
  synchronized SealedCache put(BootBase base, Path finished, long reservedBytes)
      throws IOException {
    if (get(base) instanceof SealedCache old) {
      remove(old);
    }
    Path path = settings.directory().resolve(base.getId() + SEALED);
    Files.setPosixFilePermissions(finished, PosixFilePermissions.fromString("r--------"));
    Files.move(finished, path, StandardCopyOption.ATOMIC_MOVE);
    SealedCache cache = SealedCache.open(path);
    cache.lastUsedMs = System.currentTimeMillis();
    add(cache);
    usedBytes -= reservedBytes;
    return cache;
  }

  synchronized void remove(SealedCache cache) {
    if (caches.remove(cache.base.getId(), cache)) {
      usedBytes -= cache.bytes();
      try (cache) {
        Files.deleteIfExists(cache.path);
      } catch (IOException e) {
        LOG.warn("Cannot delete {}: {}", cache.path, e.getMessage());
      }
    }
  }

  /** On a storage node, brings a cache into memory in place of the least recently used. */
  void load(SealedCache cache) throws IOException {
    synchronized (loading) {
      if (cache.bytes() > settings.memoryBytes() || cache.isInMemory()) {
        return;
      }
      long room = settings.memoryBytes() - cache.bytes();
      for (SealedCache other : all().reversed()) {
        room -= other.isInMemory() ? other.bytes() : 0;
        if (room < 0) {
          other.unload();
        }
      }
      cache.load();
    }
  }

  /** Drops the caches of files that have changed, so that they are not reported as warm. */
  void dropOutdated() {
    for (SealedCache cache : all()) {
      long modifiedMs = BaseImages.modifiedMs(cache.base);
      if (modifiedMs != 0 && cache.baseModifiedMs != 0 && modifiedMs != cache.baseModifiedMs) {
        LOG.info("Dropping the boot cache of {}, which has changed", cache.base.getLocation());
        remove(cache);
      }
    }
  }

  /** Stores each cache's time of last use as its file's mtime, so that it survives a restart. */
  synchronized void saveOrder() throws IOException {
    for (SealedCache cache : all()) {
      if (Files.exists(cache.path)
          && Files.getLastModifiedTime(cache.path).toMillis() != cache.lastUsedMs) {
        Files.setLastModifiedTime(cache.path, FileTime.fromMillis(cache.lastUsedMs));
      }
    }
  }

  @Override
  public synchronized void close() throws IOException {
    try (Closer closer = Closer.create()) {
      caches.values().forEach(closer::register);
      saveOrder();
      caches.clear();
    }
  }
}
