package io.flashfleet.migration.ownership;

import io.flashfleet.cache.FlashCache;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.List;

/** What a host keeps its disks on, apart from their images: its flash and its state directory. */
public record LocalStorage(FlashCache cache, StateDirectory state) {
  /** Drops a layer, dirty or not. If the flash has failed, that is left to the next start. */
  public void forgetLayer(String layer) throws IOException {
    cache.forget(layer, true);
    if (cache.failure() != null) {
      state.addStaleLayers(cache.id(), List.of(layer));
    }
  }

  public void refuseIfFlashFailed() throws StorageException {
    if (cache.failure() instanceof IOException failure) {
      throw new StorageException(Kind.IO, flashFailed(failure));
    }
  }

  public static String flashFailed(IOException failure) {
    return "the flash has failed (%s); mend it and restart the agent, or detach write-back disks with --discard-dirty"
        .formatted(failure.getMessage());
  }
}
