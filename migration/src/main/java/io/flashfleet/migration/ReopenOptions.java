package io.flashfleet.migration;

import org.jspecify.annotations.Nullable;

/**
 * How a disk whose image has changed is to go on.
 *
 * @param image where the image is now, if it has another name
 * @param discardsDirty the image is kept as it is, and the disk's dirty data is lost
 * @param isForced the image has the content that the disk last saw, though nothing shows that
 */
public record ReopenOptions(@Nullable String image, boolean discardsDirty, boolean isForced) {
  public static final ReopenOptions DEFAULTS = new ReopenOptions(null, false, false);
}
