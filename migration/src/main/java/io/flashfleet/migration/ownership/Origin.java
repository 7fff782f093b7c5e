package io.flashfleet.migration.ownership;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.ImageIdentity;
import java.io.IOException;
import java.util.List;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * The disk and image that a layer belongs to. It is stored with the layer on flash, so that
 * recovery works even if the state directory is lost.
 *
 * @param identity that of the image's top layer. Version 1 of the format has none, and an origin
 *     with none is still written in that version.
 * @param recovery the version that a recovery with no state directory left the image in
 */
public record Origin(
    String disk,
    UUID id,
    long epoch,
    String image,
    ImageFormat format,
    @Nullable ImageIdentity identity,
    @Nullable WriteLease recovery) {
  private static final int VERSION = 2;

  private record Version1(String disk, UUID id, long epoch, String image, ImageFormat format) {}

  public static Origin of(StoredDisk disk) {
    return of(disk, List.of());
  }

  /** Takes the image's layers, from the top down, if they are known. */
  public static Origin of(StoredDisk disk, List<Fingerprint> layers) {
    DiskSpec spec = disk.spec();
    return new Origin(
        spec.name(),
        disk.id(),
        disk.epoch(),
        spec.image(),
        spec.format(),
        layers.isEmpty() ? null : layers.getFirst().identity(),
        null);
  }

  public static Origin of(LayerSummary layer) throws IOException {
    byte[] json = layer.origin().getBytes(UTF_8);
    String what = "layer " + layer.name();
    if (VersionedJson.versionOf(json) > 1) {
      return VersionedJson.decode(json, Origin.class, VERSION, what);
    }
    Version1 old = VersionedJson.decode(json, Version1.class, what);
    return new Origin(old.disk, old.id, old.epoch, old.image, old.format, null, null);
  }

  public Origin recoveredAt(Fingerprint top) {
    long modifiedNs = top.version().modifiedNs();
    return new Origin(
        disk, id, epoch, image, format, top.identity(), new WriteLease(modifiedNs, modifiedNs));
  }

  public String encode() throws IOException {
    return new String(
        identity == null
            ? VersionedJson.encode(new Version1(disk, id, epoch, image, format))
            : VersionedJson.encode(this, VERSION),
        UTF_8);
  }

  public DiskSpec spec(DiskOptions options) {
    return new DiskSpec(disk, image, format, options);
  }
}
