package io.flashfleet.migration.state;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.storage.ImageFormat;

/**
 * What an operator says about a disk. It travels with the disk.
 *
 * @param image an absolute path or an NBD URI, which must mean the same image on every host
 */
public record DiskSpec(String name, String image, ImageFormat format, DiskOptions options) {
  public DiskSpec withOptions(DiskOptions options) {
    return new DiskSpec(name, image, format, options);
  }

  public DiskSpec withImage(String image) {
    return new DiskSpec(name, image, format, options);
  }
}
