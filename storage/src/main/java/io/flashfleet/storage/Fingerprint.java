package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.util.HashMap;
import java.util.Map;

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

  /** Adds the size to the identity of an image that shows nothing else, and only while open. */
  public Fingerprint withSize(long sizeBytes) {
    Map<String, String> facts = new HashMap<>(identity.facts());
    facts.put("size", Long.toString(sizeBytes));
    ImageIdentity sized =
        new ImageIdentity(identity.kind(), facts, identity.key(), identity.isWeak());
    return new Fingerprint(name, location, sized, version, hasKernelName);
  }

  public boolean hasVersion() {
    return !version.equals(ImageVersion.UNKNOWN);
  }
}
