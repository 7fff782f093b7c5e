package io.flashfleet.cache.policy;

import io.flashfleet.Internal;

/**
 * What a disk's options mean for the policy and the data path, which know no modes by name.
 *
 * @param cleansWhenIdle whether the cleaner also runs when the guest is quiet or dirty data is old
 * @param cleansAtOnce whether the cleaner runs whenever anything is dirty
 * @param admitAfter how many times a block is reused before it is cached, or {@link #ADMIT_AUTO}
 */
@Internal
public record DiskSettings(
    Caching caching,
    boolean cleansWhenIdle,
    boolean cleansAtOnce,
    int admitAfter,
    long sequentialCutoffBytes,
    boolean absorbWrites,
    Share share,
    boolean followsJournals,
    boolean hasJournalDevice) {
  public static final int ADMIT_AUTO = -1;

  /**
   * What a write mode does.
   *
   * @param writesBack whether a write may complete on flash alone
   * @param cachesWrites whether a write that goes to the image may be stored on flash too
   * @param cachesReads whether a read miss may be stored on flash
   */
  public record Caching(boolean writesBack, boolean cachesWrites, boolean cachesReads) {}

  /** The bounds on a disk's share of flash. A maximum of 0 is no limit. */
  public record Share(long minBytes, long maxBytes, int weight) {}
}
