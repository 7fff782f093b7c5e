package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Stream;

/** The format of an image. It is always stated, because a guest could forge any header. */
public enum ImageFormat {
  RAW,
  QCOW2;

  /** Reads a format as QEMU and libvirt spell it. */
  @Internal
  public static Optional<ImageFormat> named(String word) {
    return Stream.of(values()).filter(format -> format.word().equals(word)).findFirst();
  }

  @Internal
  public String word() {
    return name().toLowerCase(Locale.ROOT);
  }
}
