package io.flashfleet.agent.boot;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.stream.LongStream;

/** Turns a boot cache into a qcow2 image that is backed by its base, and back. */
record Qcow2Exchange(BootCaches caches) {
  void export(SealedCache cache, String file) throws IOException {
    BootBase base = cache.base;
    Images images = caches.bases.images();
    // The lock of the open base keeps it at this version until the file is complete.
    try (Image source = caches.bases.open(base)) {
      String path =
          images.createOverlay(file, base.getLocation(), source.format(), base.getSizeBytes());
      try (Image overlay = images.open(path, ImageFormat.QCOW2, true)) {
        for (BlockRange range : BlockRange.over(cache.blocks())) {
          caches.store.read(cache, range);
          caches.counters.backendBytes.add(range.readRest(source));
          overlay.write(range.offset(), range.within(overlay, 0, range.count));
        }
        overlay.flush();
      } catch (IOException | RuntimeException e) {
        Files.deleteIfExists(Path.of(path));
        throw e;
      }
    }
  }

  /** Nothing in a qcow2 file says which version of its base it saw, so every block is compared. */
  SealedCache importFrom(String file) throws IOException {
    try (Image overlay = caches.bases.images().open(file, ImageFormat.QCOW2, false)) {
      Image source = overlay.backing();
      if (source == null || source.size() != overlay.size()) {
        throw refusal(
            overlay, "has no backing file of its own size; give one from 'boot-cache export'");
      }
      long[] blocks = heldBlocks(overlay);
      if (blocks.length == 0) {
        throw refusal(overlay, "holds no blocks; give one from 'boot-cache export'");
      }
      return caches.build(
          caches.bases.require(source),
          blocks,
          range -> {
            range.readRest(overlay);
            BlockRange truth = new BlockRange(range.first, range.count);
            caches.counters.backendBytes.add(truth.readRest(source));
            int differs = Arrays.mismatch(range.data, truth.data);
            if (differs >= 0) {
              throw refusal(
                  overlay,
                  "differs from %s at byte %d, so one of them has changed; record the boot again"
                      .formatted(source.location(), range.offset() + differs));
            }
          });
    }
  }

  /** Lists the blocks that an overlay holds, up to one more than the quota allows. */
  private long[] heldBlocks(Image overlay) throws IOException {
    LongStream.Builder blocks = LongStream.builder();
    long room = caches.settings.quotaBytes() / BlockRange.BLOCK_BYTES;
    long next = 0;
    for (long at = 0; at < overlay.size() && room >= 0; ) {
      long run = overlay.heldRun(at, overlay.size() - at);
      next = Math.max(next, at / BlockRange.BLOCK_BYTES);
      at += Math.abs(run);
      for (; run > 0 && next * BlockRange.BLOCK_BYTES < at && room >= 0; room--) {
        blocks.add(next++);
      }
    }
    return blocks.build().toArray();
  }

  private static StorageException refusal(Image overlay, String reason) {
    return new StorageException(Kind.INVALID, overlay.location() + " " + reason);
  }
}
