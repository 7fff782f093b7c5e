package io.flashfleet.migration;

import java.util.Set;

/**
 * What an operator vouches for in a recovery.
 *
 * @param forcedDisks those whose images have exactly their old content, though they seem changed
 * @param goesWithoutRegistry no other host has attached an image whose claim is in ZooKeeper
 */
public record RecoveryOptions(Set<String> forcedDisks, boolean goesWithoutRegistry) {
  public static final RecoveryOptions DEFAULTS = new RecoveryOptions(Set.of(), false);
}
