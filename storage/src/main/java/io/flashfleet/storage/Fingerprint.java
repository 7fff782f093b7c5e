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

  /** Whether another image of the same size could take this one's name without being noticed. */
  public boolean isKnownOnlyByName() {
    return identity.isWeak() && !version.showsAllWrites();
  }
}
