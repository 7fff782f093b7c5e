package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.util.UUID;

/** What a layer on flash says about itself, for when the state directory is lost. */
record Origin(String disk, UUID id, long epoch, String image, ImageFormat format) {
  static Origin of(StoredDisk disk) {
    DiskSpec spec = disk.spec();
    return new Origin(spec.name(), disk.id(), disk.epoch(), spec.image(), spec.format());
  }

  static Origin of(LayerSummary layer) throws IOException {
    return VersionedJson.decode(
        layer.origin().getBytes(UTF_8), Origin.class, "layer " + layer.name());
  }

  String encode() throws IOException {
    return new String(VersionedJson.encode(this), UTF_8);
  }

  DiskSpec spec(DiskOptions options) {
    return new DiskSpec(disk, image, format, options);
  }
}
