package io.flashfleet.cache.replay;

import io.flashfleet.cache.demand.HitCurve;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.trace.Trace;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** One pass over a trace, through several simulated caches at once. */
public final class Replay {
  /** The part of an unlimited cache's hits that the recommended size gets. */
  private static final double RECOMMENDED_HITS = 0.95;

  /** A hit ratio that is not worth buying flash for. */
  private static final double NEGLIGIBLE_HITS = 0.005;

  /** A setup, and the state that the trace left it in. */
  public record Run(Setup setup, SimulatedHost host, List<SimulatedDisk> disks) {
    public Counts counts() {
      return disks.stream().map(SimulatedDisk::counts).reduce(Counts.NONE, Counts::plus);
    }
  }

  /** Spreads disks over the block numbers, so that one curve can cover them all. */
  private static final long DISK_SPACING = 0x2545F491_4F6CDD1DL;

  private final Run[] runs;
  private final HitCurve curve = new HitCurve();
  private final Timeline timeline = new Timeline();
  private long durationNs;

  private Replay(List<Setup> setups) {
    runs = setups.stream().map(Replay::start).toArray(Run[]::new);
  }

  private static Run start(Setup setup) {
    SimulatedHost host = new SimulatedHost(setup.flashBytes(), setup.host(), setup.isLru());
    return new Run(setup, host, new ArrayList<>());
  }

  /** Reads the trace to its end. Only the first setup gets a {@link #timeline}. */
  public static Replay run(Trace trace, List<Setup> setups) throws IOException {
    Replay replay = new Replay(setups);
    while (trace.next()) {
      replay.serve(trace);
    }
    return replay;
  }

  private void serve(Trace trace) {
    durationNs = trace.timeNs();
    while (timeline.nextNs() <= durationNs) {
      runs[0].host().advanceTo(timeline.nextNs());
      timeline.add(runs[0].disks());
    }
    for (Run run : runs) {
      run.host().advanceTo(durationNs);
      if (trace.disk() == run.disks().size()) {
        String name = trace.diskNames().getLast();
        Setup setup = run.setup();
        run.disks()
            .add(
                setup.clones()
                    ? run.host().attachClone(name, setup.disk())
                    : run.host().attach(name, setup.disk()));
      }
      run.disks().get(trace.disk()).access(trace.isWrite(), trace.offset(), trace.length());
    }
    long end = BlockKey.endBlock(trace.offset() + trace.length());
    SimulatedDisk disk = runs[0].disks().get(trace.disk());
    for (long block = trace.offset() / BlockKey.BLOCK_BYTES; block < end; block++) {
      curve.touch(disk.readsFromBase(block) ? block : block + (trace.disk() + 1) * DISK_SPACING);
    }
  }

  public List<Run> runs() {
    return List.of(runs);
  }

  public Timeline timeline() {
    return timeline;
  }

  public long durationNs() {
    return durationNs;
  }

  /** An estimate of all the distinct blocks that the trace touched. */
  public long workingSetBytes() {
    return curve.workingSetBlocks() * BlockKey.BLOCK_BYTES;
  }

  /** An estimate of what plain LRU would hit with any amount of flash. */
  public double lruHitRatio(long flashBytes) {
    return curve.hitRatio(flashBytes / BlockKey.BLOCK_BYTES);
  }

  /** The least flash, in whole MiB, with which plain LRU gets 95% of all possible hits. */
  public long recommendedBytes() {
    double most = curve.hitRatio(Long.MAX_VALUE);
    double wanted = Math.min(RECOMMENDED_HITS * most, most - NEGLIGIBLE_HITS);
    long blocks = Math.min(curve.blocksFor(wanted), curve.workingSetBlocks());
    return Math.ceilDiv(Math.max(blocks, 1) * BlockKey.BLOCK_BYTES, 1 << 20) << 20;
  }
}
