package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;

/**
 * Guards clean blocks against writes that go to the image. Until the image is flushed and the log
 * has caught up, a crash could leave flash and image disagreeing, either way round. So the region
 * is first marked in the log, and recovery drops the clean blocks of marked regions. Marks are
 * cleared lazily, so that a busy region pays for one sync and not for one a write.
 */
public final class Intents {
  /** Stands for every region of a layer: for vast ranges, and when marks run out. */
  static final long WHOLE_LAYER = (1L << 40) - 1;

  private static final int MAX_REGIONS_PER_WRITE = 16;

  /** The mark on one region. */
  public static final class Intent {
    private final long region;
    private final long lsn;
    private int writers;
    private long writes;
    private long endedAtNs;

    private Intent(long region, long lsn) {
      this.region = region;
      this.lsn = lsn;
    }
  }

  /** A mark that may be cleared after the next flush of the image, unless it is used again. */
  public record Idle(Intent intent, long writes) {}

  private final Index index;
  private final LogWriter logWriter;
  private final int maxIntents;

  /** By the key that the log has for them: the layer, and the region in place of a block. */
  @GuardedBy("index")
  private final Map<Long, Intent> byKey = new HashMap<>();

  Intents(Layout layout, Index index, LogWriter logWriter) {
    this.index = index;
    this.logWriter = logWriter;
    maxIntents = layout.maxIntents();
  }

  /** Call this before changing blocks in the image, and {@link #end} once flash agrees again. */
  public List<Intent> begin(Layer layer, long firstBlock, long endBlock, boolean isAnyCached)
      throws IOException {
    List<Intent> marks = new ArrayList<>();
    int first = Layer.region(firstBlock);
    int last = Layer.region(endBlock - 1);
    int mustSync =
        logWriter.compute(
            MAX_REGIONS_PER_WRITE,
            () -> {
              if (last - first >= MAX_REGIONS_PER_WRITE) {
                marks.add(mark(layer, WHOLE_LAYER));
              } else {
                for (long region = first; region <= last; region++) {
                  boolean fits = byKey.size() < maxIntents || layer.intentRegions.contains(region);
                  marks.add(mark(layer, fits ? region : WHOLE_LAYER));
                }
              }
              // With nothing mapped on flash, the order of the log is protection enough.
              return isAnyCached || layer.lastDropLsn > logWriter.durableLsn() ? 1 : 0;
            });
    if (mustSync == 1) {
      for (Intent mark : marks) {
        logWriter.sync(mark.lsn);
      }
    }
    return marks;
  }

  public void end(List<Intent> marks, long nowNs) {
    synchronized (index) {
      for (Intent mark : marks) {
        mark.writers--;
        mark.endedAtNs = nowNs;
      }
    }
  }

  public boolean isAnySet(Layer layer) {
    synchronized (index) {
      return !layer.intentRegions.isEmpty();
    }
  }

  /** The marks whose last write ended no later than {@code sinceNs}. */
  public List<Idle> idleSince(Layer layer, long sinceNs) {
    List<Idle> idle = new ArrayList<>();
    synchronized (index) {
      for (long region : layer.intentRegions) {
        Intent mark = Objects.requireNonNull(byKey.get(layer.key(region)));
        if (mark.writers == 0 && mark.endedAtNs - sinceNs <= 0) {
          idle.add(new Idle(mark, mark.writes));
        }
      }
    }
    return idle;
  }

  /** Clears marks that were idle before a flush of the image which has now succeeded. */
  public void clear(Layer layer, List<Idle> marks) throws IOException {
    for (Idle idle : marks) {
      Intent mark = idle.intent();
      logWriter.change(
          1,
          () -> {
            if (mark.writes == idle.writes() && byKey.remove(layer.key(mark.region), mark)) {
              layer.intentRegions.remove(mark.region);
              index.append(layer, Records.CLEAR_INTENT, 0, layer.key(mark.region), 0);
            }
          });
    }
  }

  /** Forgets the intents of a layer that is leaving the flash. */
  void forget(Layer layer) {
    synchronized (index) {
      for (long region : layer.intentRegions) {
        byKey.remove(layer.key(region));
      }
      layer.intentRegions.clear();
    }
  }

  private Intent mark(Layer layer, long region) {
    Intent mark = byKey.get(layer.key(region));
    if (mark == null) {
      index.append(layer, Records.SET_INTENT, 0, layer.key(region), 0);
      mark = new Intent(region, index.log.lsn());
      byKey.put(layer.key(region), mark);
      layer.intentRegions.add(region);
    }
    mark.writers++;
    mark.writes++;
    return mark;
  }
}
