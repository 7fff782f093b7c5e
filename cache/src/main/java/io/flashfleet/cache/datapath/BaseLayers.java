package io.flashfleet.cache.datapath;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;

/**
 * The read-only layers of a host, one for each version of each base image. A layer outlives its
 * disks, so that the next clone starts warm, until it is empty or its file has changed.
 */
public final class BaseLayers {
  private final FlashStore store;

  @GuardedBy("this")
  private final Map<Layer, OpenLayer> inUse = new HashMap<>();

  public BaseLayers(FlashStore store) {
    this.store = store;
  }

  /** Names a version of a base image: alike on every host, and new once the file has changed. */
  public static String identity(Image base) throws IOException {
    return "%s:%016x:%s"
        .formatted(base.format().name().toLowerCase(Locale.ROOT), base.stamp(), base.location());
  }

  OpenLayer acquire(Image base, Scheduler scheduler) throws IOException {
    String identity = identity(base);
    boolean isVerifiable = base.stamp() != Image.NO_STAMP;
    synchronized (this) {
      forgetUseless(base.location(), isVerifiable ? identity : "");
      Layer layer = store.layers().find(Layer.Kind.SHARED, identity).orElse(null);
      if (layer == null) {
        layer = store.layers().add(Layer.Kind.SHARED, identity, base.location());
      }
      OpenLayer opened = inUse.computeIfAbsent(layer, shared -> new OpenLayer(shared, scheduler));
      opened.users++;
      return opened;
    }
  }

  synchronized void release(OpenLayer opened) {
    if (--opened.users == 0) {
      inUse.remove(opened.layer);
    }
  }

  /** Makes a clean top layer the shared layer of its image, and returns the new top layer. */
  public Layer share(Layer top, Image base, String newOrigin) throws IOException {
    String identity = identity(base);
    synchronized (this) {
      forgetUseless(base.location(), "");
      return store.layers().share(top, identity, base.location(), newOrigin);
    }
  }

  /** Drops every version of a base that no disk is using. */
  public synchronized void forget(String location) throws IOException {
    forgetUseless(location, "");
  }

  @GuardedBy("this")
  private void forgetUseless(String location, String currentIdentity) throws IOException {
    for (Layer layer : store.layers().all()) {
      boolean isOutdated = layer.origin().equals(location);
      if (layer.kind() == Layer.Kind.SHARED
          && !inUse.containsKey(layer)
          && !layer.name().equals(currentIdentity)
          && (isOutdated || layer.cachedBytes() == 0)) {
        store.layers().remove(layer);
      }
    }
  }
}
