package io.flashfleet.storage;

import java.util.List;
import java.util.ServiceLoader;
import java.util.function.Supplier;

/** The kinds of storage and the image formats that {@code META-INF/services} lists. */
final class Providers {
  private static final List<StorageKind> KINDS = load(StorageKind.class);
  private static final List<FormatDriver> DRIVERS = load(FormatDriver.class);

  private Providers() {}

  /** The first kind that recognises a name. The last one takes any name for a path. */
  static StorageKind kindOf(String name) {
    return KINDS.stream().filter(kind -> kind.recognises(name)).findFirst().orElseThrow();
  }

  static FormatDriver driverOf(ImageFormat format) {
    return DRIVERS.stream().filter(driver -> driver.format() == format).findFirst().orElseThrow();
  }

  private static <T> List<T> load(Class<T> type) {
    return ServiceLoader.load(type, type.getClassLoader()).stream().map(Supplier::get).toList();
  }
}
