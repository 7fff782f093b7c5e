package io.flashfleet.migration;

import org.jspecify.annotations.Nullable;

/**
 * The choices of one move. Where one is null, the destination's {@link HostSettings} apply.
 *
 * @param rate in bytes a second; 0 is no limit
 */
public record MoveOptions(@Nullable Strategy strategy, @Nullable Long rate) {
  public static final MoveOptions DEFAULTS = new MoveOptions(null, null);
}
