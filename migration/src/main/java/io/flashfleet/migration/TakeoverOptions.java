package io.flashfleet.migration;

/**
 * What an operator vouches for, or accepts, in a takeover.
 *
 * @param isFenced the former owner's host is off, even if the image lock does not show it
 * @param discardsDirty dirty data that no replica has may be lost
 */
public record TakeoverOptions(boolean isFenced, boolean discardsDirty) {
  public static final TakeoverOptions DEFAULTS = new TakeoverOptions(false, false);
}
