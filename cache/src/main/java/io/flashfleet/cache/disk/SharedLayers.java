package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.BaseLayers;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.storage.Image;
import java.io.IOException;

/**
 * Forwards to {@link BaseLayers}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class SharedLayers {
  final BaseLayers target;

  public SharedLayers(FlashStore store) {
    target = new BaseLayers(store);
  }

  public static String identity(Image base) throws IOException {
    return BaseLayers.identity(base);
  }

  public Layer share(Layer top, Image base, String newOrigin) throws IOException {
    return target.share(top, base, newOrigin);
  }

  public void forget(String location) throws IOException {
    target.forget(location);
  }
}
