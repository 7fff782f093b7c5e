package io.flashfleet.cache;

import io.flashfleet.Internal;
import io.flashfleet.cache.policy.DiskSettings;

/**
 * The settings of a disk that can change while its guest runs.
 *
 * @param admitAfter how many times a block is reused before it is cached, or {@link #ADMIT_AUTO}
 * @param sequentialCutoffBytes the length past which a sequential stream bypasses flash; 0 is never
 * @param absorbWrites whether write-back takes every small write, reused or not
 * @param replicas how many other hosts keep a copy of the dirty blocks; the cache only stores this
 *     number, and the migration module acts on it
 */
public record DiskOptions(
    WriteMode mode,
    Cleaning cleaning,
    int admitAfter,
    long sequentialCutoffBytes,
    boolean absorbWrites,
    ShareLimits share,
    JournalMode journal,
    int replicas) {
  private static final int MAX_REPLICAS = 2;

  /** Leaves admission to the default policy. */
  public static final int ADMIT_AUTO = DiskSettings.ADMIT_AUTO;

  public static final DiskOptions DEFAULTS =
      new DiskOptions(
          WriteMode.WRITE_THROUGH,
          Cleaning.IDLE,
          ADMIT_AUTO,
          4L << 20,
          false,
          ShareLimits.NONE,
          JournalMode.OFF,
          0);

  public DiskOptions {
    if (replicas < 0 || replicas > MAX_REPLICAS) {
      throw new IllegalArgumentException("--replicas is " + replicas + "; give 0, 1 or 2");
    }
  }

  public DiskOptions withMode(WriteMode mode) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withCleaning(Cleaning cleaning) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withAdmitAfter(int admitAfter) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withSequentialCutoffBytes(long sequentialCutoffBytes) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withAbsorbWrites(boolean absorbWrites) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withShare(ShareLimits share) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withJournal(JournalMode journal) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  public DiskOptions withReplicas(int replicas) {
    return new DiskOptions(
        mode, cleaning, admitAfter, sequentialCutoffBytes, absorbWrites, share, journal, replicas);
  }

  /** These options as the policy and the data path read them. */
  @Internal
  public DiskSettings settings() {
    return new DiskSettings(
        mode.caching,
        /* cleansWhenIdle= */ cleaning != Cleaning.OFF,
        /* cleansAtOnce= */ cleaning == Cleaning.EAGER,
        admitAfter,
        sequentialCutoffBytes,
        absorbWrites,
        new DiskSettings.Share(share.minBytes(), share.maxBytes(), share.weight()),
        /* followsJournals= */ journal != JournalMode.OFF,
        /* hasJournalDevice= */ journal == JournalMode.DEVICE);
  }
}
