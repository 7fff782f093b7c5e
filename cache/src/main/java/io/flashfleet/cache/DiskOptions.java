package io.flashfleet.cache;

/**
 * The settings of a disk that can change while its guest runs.
 *
 * @param admitAfter how many times a block is reused before it is cached, or {@link #ADMIT_AUTO}
 * @param sequentialCutoffBytes the length past which a sequential stream bypasses flash; 0 is never
 */
public record DiskOptions(
    WriteMode mode, Cleaning cleaning, int admitAfter, long sequentialCutoffBytes) {
  /** Leaves admission to the default policy. */
  public static final int ADMIT_AUTO = -1;

  public static final DiskOptions DEFAULTS =
      new DiskOptions(WriteMode.WRITE_THROUGH, Cleaning.IDLE, ADMIT_AUTO, 4L << 20);

  public DiskOptions withMode(WriteMode mode) {
    return new DiskOptions(mode, cleaning, admitAfter, sequentialCutoffBytes);
  }

  public DiskOptions withCleaning(Cleaning cleaning) {
    return new DiskOptions(mode, cleaning, admitAfter, sequentialCutoffBytes);
  }

  public DiskOptions withAdmitAfter(int admitAfter) {
    return new DiskOptions(mode, cleaning, admitAfter, sequentialCutoffBytes);
  }

  public DiskOptions withSequentialCutoffBytes(long sequentialCutoffBytes) {
    return new DiskOptions(mode, cleaning, admitAfter, sequentialCutoffBytes);
  }
}
