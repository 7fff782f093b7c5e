package io.flashfleet.agent.boot;

import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import io.flashfleet.cache.datapath.BaseLayers;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;

/** Names the versions of base images, and opens them with no boot cache in between. */
record BaseImages(Images images, Map<String, String> versions) {
  /** Names a base's version. Empty if a layer has no stamp or stated version to show changes. */
  Optional<BootBase> identify(Image base) throws IOException {
    Hasher hash = Hashing.sha256().newHasher();
    for (Image layer = base; layer != null; layer = layer.backing()) {
      String stated = statedVersion(layer.location());
      if (layer.stamp() == Image.NO_STAMP && stated.isEmpty()) {
        return Optional.empty();
      }
      String version = "%s\0%d\0%s\0".formatted(BaseLayers.identity(layer), layer.size(), stated);
      hash.putString(version, StandardCharsets.UTF_8);
    }
    return Optional.of(
        BootBase.newBuilder()
            .setId(hash.hash().toString().substring(0, 32))
            .setLocation(base.location())
            .setFormat(base.format().word())
            .setSizeBytes(base.size())
            .build());
  }

  /** A layer's {@code --base-version} flags as given, since a real path may change at a reboot. */
  private String statedVersion(String location) {
    return versions.keySet().stream()
        .filter(name -> leadsTo(name, location))
        .sorted()
        .map(name -> name + "=" + versions.get(name))
        .collect(Collectors.joining("\0"));
  }

  private boolean leadsTo(String name, String location) {
    try {
      return images.resolve(name).equals(location);
    } catch (IOException _) {
      return false;
    }
  }

  BootBase require(Image base) throws IOException {
    return identify(base)
        .orElseThrow(
            () ->
                new StorageException(
                    Kind.UNSUPPORTED,
                    "%s is, or rests on, storage that cannot tell when it changes; give each agent --base-version LOCATION=VERSION"
                        .formatted(base.location())));
  }

  /** The version that a base has now. */
  BootBase current(String location, String format) throws IOException {
    try (Image base = images.open(location, format(format), false)) {
      return require(base);
    }
  }

  /** Opens a base for reading, if it is still of this version. */
  Image open(BootBase base) throws IOException {
    Image image = images.open(base.getLocation(), format(base.getFormat()), false);
    try {
      if (!require(image).equals(base)) {
        throw new StorageException(
            Kind.INVALID,
            base.getLocation() + " is not the version that the boot cache is of; record it again");
      }
      return image;
    } catch (IOException | RuntimeException e) {
      try (image) {
        throw e;
      }
    }
  }

  static ImageFormat format(String word) throws StorageException {
    return ImageFormat.named(word)
        .orElseThrow(
            () -> new StorageException(Kind.INVALID, "state the base's format: raw or qcow2"));
  }

  /** When a base's file was last written, or 0 if that is unknown. Takes no lock on it. */
  static long modifiedMs(BootBase base) {
    try {
      Path file = Path.of(base.getLocation());
      return file.isAbsolute() && Files.isRegularFile(file)
          ? Files.getLastModifiedTime(file).toMillis()
          : 0;
    } catch (IOException _) {
      return 0;
    }
  }
}
