package io.flashfleet.cache.policy;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.Internal;
import io.flashfleet.cache.demand.BlockSample;
import io.flashfleet.cache.demand.DemandMeter;
import io.flashfleet.cache.index.BlockKey;

/**
 * Decides which of one disk's blocks are worth flash, and measures its demand. Any thread may call
 * it. Once its bounded tables have grown, no call about a request allocates.
 *
 * <p>A request may be looked at twice, first on the fast path and then on the slow one. So {@link
 * #classify} and {@link #admits} may be asked again with the same result, and only {@link #served}
 * must be called exactly once.
 */
@Internal
public final class AdmissionPolicy {
  /** The kind of a request in a sequential stream that has passed the cutoff. */
  public static final int BYPASS = -1;

  private static final int SMALL_WRITE_BYTES = 64 << 10;

  // A kind is a sum of these two flags and a multiple of SHAPE: one of four sizes, or a last block
  // that the request leaves unfinished, which the next request so often goes on with.
  private static final int WRITE = 1;
  private static final int SEQUENTIAL = 2;
  private static final int SHAPE = 4;
  private static final int UNFINISHED = 4 * SHAPE;

  /** The kind of a write that is cached whether or not it is likely to be reused. */
  public static final int ABSORBED = FirstTouches.KINDS + WRITE;

  /** What admission has to know of the flash as a whole. Neither answer needs the index lock. */
  interface FlashPressure {
    /** Whether so much flash is empty that a block which is never reused displaces nothing. */
    boolean hasFlashToSpare();

    /** Whether more blocks for one disk would soon mean fewer for another. */
    boolean isContended();
  }

  public final DemandMeter meter;
  final Account account;
  private final FlashPressure host;
  private final SequentialStreams streams = new SequentialStreams();
  private final StagedAddresses staged = new StagedAddresses();
  private final FirstTouches firstTouches = new FirstTouches();
  private volatile DiskSettings settings;

  AdmissionPolicy(FlashPressure host, Account account, DemandMeter meter, DiskSettings settings) {
    this.host = host;
    this.account = account;
    this.meter = meter;
    setSettings(settings);
  }

  public DiskSettings settings() {
    return settings;
  }

  /** New bounds on the share hold from the host's next rebalancing of shares. */
  public void setSettings(DiskSettings settings) {
    this.settings = settings;
    account.bounds = settings.share();
  }

  /** Returns {@link #BYPASS}, or a kind of request to pass to {@link #admits}. */
  public int classify(long offset, long length, boolean isWrite) {
    DiskSettings now = settings;
    long streamBytes = streams.bytesBefore(offset, length, isWrite);
    if (isWrite
        && now.absorbWrites()
        && now.caching().writesBack()
        && length <= SMALL_WRITE_BYTES) {
      return ABSORBED;
    }
    long cutoff = now.sequentialCutoffBytes();
    return cutoff > 0 && streamBytes >= cutoff ? BYPASS : kind(length, isWrite, streamBytes);
  }

  private static int kind(long length, boolean isWrite, long streamBytes) {
    int size = length <= 8 << 10 ? 0 : length <= 32 << 10 ? 1 : length <= 128 << 10 ? 2 : 3;
    return size * SHAPE + (streamBytes > 0 ? SEQUENTIAL : 0) + (isWrite ? WRITE : 0);
  }

  private static int kindOfBlock(int kind, boolean isUnfinished) {
    return isUnfinished ? UNFINISHED + kind % SHAPE : kind;
  }

  /**
   * Whether to cache a block that is not cached.
   *
   * @param isUnfinished whether the request ends short of the end of the block
   * @param isShared whether other disks read the block's layer too
   */
  public boolean admits(int kind, long block, boolean isUnfinished, boolean isShared) {
    // A stream from a shared base is cached despite the cutoff: the next clone will read it too.
    if (kind == BYPASS ? !isShared || !hasRoom(false) : !hasRoom((kind & WRITE) != 0)) {
      return false;
    }
    int admitAfter = settings.admitAfter();
    if (admitAfter == 0 || kind == ABSORBED) {
      return true;
    }
    if (admitAfter != DiskSettings.ADMIT_AUTO) {
      return staged.wasTouched(block, admitAfter);
    }
    // Clones read the same blocks once each, which no single disk can see as reuse.
    return isShared
        || host.hasFlashToSpare()
        || firstTouches.isWorthwhile(kindOfBlock(kind, isUnfinished))
        || staged.wasTouched(block, 1);
  }

  /**
   * Whether the disk may cache more. On contended flash its dirty blocks must fit its share, since
   * they cannot be evicted to make room for other disks.
   */
  private boolean hasRoom(boolean isWrite) {
    return (account.limit == Long.MAX_VALUE || account.used() < account.limit)
        && !(isWrite && account.dirty() > account.share && host.isContended());
  }

  /** Counts a touch of blocks that {@link #admits} turned down, towards their admission. */
  public void refused(int kind, long firstBlock, long endBlock) {
    int admitAfter = settings.admitAfter();
    if (kind != BYPASS) {
      staged.touch(firstBlock, endBlock, admitAfter == DiskSettings.ADMIT_AUTO ? 1 : admitAfter);
    }
  }

  /** Whether the disk has tagged any block of a shared layer, by using it. */
  public boolean hasTags() {
    return account.tagged > 0;
  }

  /** Counts a request that has been served towards the disk's demand and reuse statistics. */
  public void served(long offset, long length, boolean isWrite) {
    boolean learns = settings.admitAfter() == DiskSettings.ADMIT_AUTO;
    long first = offset / BLOCK_BYTES;
    long end = BlockKey.endBlock(offset + length);
    int kind = FirstTouches.UNKNOWN_KIND;
    meter.touch(first, end);
    for (long block = first; learns && block < end; block++) {
      long rank = BlockSample.rank(block);
      if (firstTouches.follows(rank)) {
        // Most hits are on known blocks, and so need not wait for the streams' lock.
        if (kind == FirstTouches.UNKNOWN_KIND && !firstTouches.touch(rank, kind)) {
          kind = kind(length, isWrite, streams.bytesBefore(offset, length, isWrite));
        }
        if (kind != FirstTouches.UNKNOWN_KIND) {
          firstTouches.touch(rank, kindOfBlock(kind, (block + 1) * BLOCK_BYTES > offset + length));
        }
      }
    }
  }

  /** Sets how many blocks back admission looks, and the memory that it may do so with. */
  void setReach(long blocks, long stagedBlocks, long stagingBytes) {
    firstTouches.resize(blocks);
    staged.resize(stagedBlocks, stagingBytes);
  }

  public DiskDemand demand() {
    DemandMeter.Reading reading = meter.read();
    return new DiskDemand(
        reading.predicted() * BLOCK_BYTES,
        reading.workingSet() * BLOCK_BYTES,
        reading.reuseWorkingSet() * BLOCK_BYTES,
        account.share * BLOCK_BYTES,
        account.used() * BLOCK_BYTES,
        reading.window(),
        reading.windows());
  }
}
