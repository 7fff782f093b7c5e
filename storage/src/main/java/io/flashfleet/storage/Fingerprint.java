package io.flashfleet.storage;

import io.flashfleet.Internal;

/**
 * What was found under an image's name at one moment.
 *
 * @param name the path as it was given, or the NBD URI
 * @param location where the name led: a real path, or the NBD URI
 * @param hasKernelName whether the kernel hands the name out anew at each boot, as with /dev/sdb
 */
@Internal
public record Fingerprint(
    String name,
    String location,
    ImageIdentity identity,
    ImageVersion version,
    boolean hasKernelName) {
  public Fingerprint withVersion(ImageVersion next) {
    return new Fingerprint(name, location, identity, next, hasKernelName);
  }

  /** Whether nothing but its size could tell this image from another that has taken its name. */
  public boolean isKnownOnlyByName() {
    return identity.isWeak() && !version.showsAllWrites();
  }
}
