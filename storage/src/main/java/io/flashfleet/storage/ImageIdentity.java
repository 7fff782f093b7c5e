package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.util.Collections;
import java.util.Map;
import java.util.TreeMap;

/**
 * What identifies an image under any name. Hosts and kernels differ in what they can tell of one
 * image, so two identities are compared on the facts that both have.
 *
 * @param key names the image in the registry
 * @param isWeak whether another host may find other facts of the same image
 */
@Internal
public record ImageIdentity(String kind, Map<String, String> facts, String key, boolean isWeak) {
  public ImageIdentity {
    facts = Collections.unmodifiableMap(new TreeMap<>(facts));
  }

  public boolean isSame(ImageIdentity other) {
    return kind.equals(other.kind)
        && facts.entrySet().stream()
            .filter(fact -> other.facts.containsKey(fact.getKey()))
            .allMatch(other.facts.entrySet()::contains);
  }
}
