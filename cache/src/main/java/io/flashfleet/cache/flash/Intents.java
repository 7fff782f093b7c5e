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
 * has caught up, a crash could leave flash and image disagreeing, either way round. So a write
 * intent for the 4 MiB region is logged first, and recovery drops the clean blocks of regions that
 * have one. Intents are cleared lazily, so that a busy region needs one sync and not one a write.
 */
public final class Intents {
  /** A region number for the whole layer: for vast ranges, and when there are too many intents. */
  static final long WHOLE_LAYER = (1L << 40) - 1;

  private static final int MAX_REGIONS_PER_WRITE = 16;

  /** The intent on one region. The index lock guards its fields. */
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

  /** An intent that may be cleared after the image's next flush, unless a write uses it again. */
  public record Idle(Intent intent, long writes) {}

  private final Index index;
  private final LogWriter logWriter;
  private final int maxIntents;

  /** By the key that the log has for them: the layer, and the region in place of a block. */
  @GuardedBy("index")
  private final Map<Long, Intent> byKey = new HashMap<>();

  Intents(Index index, LogWriter logWriter) {
    this.index = index;
    this.logWriter = logWriter;
    maxIntents = index.layout.maxIntents();
  }

  /** Call this before changing blocks in the image, and {@link #end} once flash agrees again. */
  public List<Intent> begin(Layer layer, long firstBlock, long endBlock, boolean isAnyCached)
      throws IOException {
    List<Intent> intents = new ArrayList<>();
    int first = Layer.region(firstBlock);
    int last = Layer.region(endBlock - 1);
    int mustSync =
        logWriter.compute(
            MAX_REGIONS_PER_WRITE,
            () -> {
              synchronized (index) {
                if (last - first >= MAX_REGIONS_PER_WRITE) {
                  intents.add(acquire(layer, WHOLE_LAYER));
                } else {
                  for (long region = first; region <= last; region++) {
                    boolean fits =
                        byKey.size() < maxIntents || layer.intentRegions.contains(region);
                    intents.add(acquire(layer, fits ? region : WHOLE_LAYER));
                  }
                }
                // If flash durably holds none of these blocks, a crash can leave no stale copy:
                // a block cached later is logged after the intent. So no sync is needed.
                return isAnyCached || layer.lastDropLsn > logWriter.durableLsn() ? 1 : 0;
              }
            });
    if (mustSync == 1) {
      for (Intent intent : intents) {
        logWriter.sync(intent.lsn);
      }
    }
    return intents;
  }

  public void end(List<Intent> intents, long nowNs) {
    synchronized (index) {
      for (Intent intent : intents) {
        intent.writers--;
        intent.endedAtNs = nowNs;
      }
    }
  }

  public boolean isAnySet(Layer layer) {
    synchronized (index) {
      return !layer.intentRegions.isEmpty();
    }
  }

  /** The intents whose last write ended no later than {@code sinceNs}. */
  public List<Idle> idleSince(Layer layer, long sinceNs) {
    List<Idle> idle = new ArrayList<>();
    synchronized (index) {
      for (long region : layer.intentRegions) {
        Intent intent = Objects.requireNonNull(byKey.get(layer.key(region)));
        if (intent.writers == 0 && intent.endedAtNs - sinceNs <= 0) {
          idle.add(new Idle(intent, intent.writes));
        }
      }
    }
    return idle;
  }

  /** Clears intents that were idle before a flush of the image which has now succeeded. */
  public void clear(Layer layer, List<Idle> intents) throws IOException {
    for (Idle idle : intents) {
      Intent intent = idle.intent();
      logWriter.change(
          1,
          () -> {
            synchronized (index) {
              if (intent.writes == idle.writes()
                  && byKey.remove(layer.key(intent.region), intent)) {
                layer.intentRegions.remove(intent.region);
                index.append(layer, Records.CLEAR_INTENT, 0, layer.key(intent.region), 0);
              }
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

  @GuardedBy("index")
  private Intent acquire(Layer layer, long region) {
    Intent intent = byKey.get(layer.key(region));
    if (intent == null) {
      index.append(layer, Records.SET_INTENT, 0, layer.key(region), 0);
      intent = new Intent(region, index.log.lsn());
      byKey.put(layer.key(region), intent);
      layer.intentRegions.add(region);
    }
    intent.writers++;
    intent.writes++;
    return intent;
  }
}
