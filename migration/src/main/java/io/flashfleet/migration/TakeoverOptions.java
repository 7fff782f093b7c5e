package io.flashfleet.migration;

/**
 * What an operator vouches for, or accepts, in a takeover.
 *
 * @param isFenced the former owner's host is off, even if the image lock does not show it
 * @param discardsDirty dirty data that no replica has may be lost
 * @param isForced the image has the content that its owner last saw, though it seems changed
 */
public record TakeoverOptions(boolean isFenced, boolean discardsDirty, boolean isForced) {
  public static final TakeoverOptions DEFAULTS = new TakeoverOptions(false, false);

  public TakeoverOptions(boolean isFenced, boolean discardsDirty) {
    this(isFenced, discardsDirty, false);
  }
}
