package io.flashfleet.migration.image;

import io.flashfleet.storage.ImageVersion;

/**
 * The modification times, by the storage's clock, that the agent's own writes may have given an
 * image since its version was recorded. It is stored before those writes are made, so that after a
 * crash they can be told from those of somebody who came later.
 */
public record WriteLease(long fromNs, long untilNs) {
  public static final WriteLease NONE = new WriteLease(1, 0);

  /** Somebody else has written the image while the agent was writing it. */
  public static final WriteLease REVOKED = new WriteLease(2, 0);

  /** For storage that has no clock, or whose clock has yet to be read. */
  public static final WriteLease UNBOUNDED = new WriteLease(Long.MIN_VALUE, Long.MAX_VALUE);

  public boolean covers(ImageVersion version) {
    return fromNs <= version.modifiedNs() && version.modifiedNs() <= untilNs;
  }
}
