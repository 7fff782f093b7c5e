package io.flashfleet.migration.image;

import io.flashfleet.storage.Fingerprint;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Compares an image's layers with the known ones as they open, up to the first change. */
public final class ChainComparison {
  /** Refuses a change by throwing, or returns once no cached data depends on the old image. */
  public interface Handler {
    void handle(ImageChange change) throws IOException;
  }

  private final WriteLease lease;
  private final Handler handler;
  private final boolean isFromAnotherHost;
  private List<Fingerprint> known;

  public ChainComparison(
      List<Fingerprint> known, WriteLease lease, boolean isFromAnotherHost, Handler handler) {
    this.known = known;
    this.lease = lease;
    this.isFromAnotherHost = isFromAnotherHost;
    this.handler = handler;
  }

  /** Looks before anything is opened, so that somebody else's image is never locked. */
  public void checkNames(ImageProbe probe) throws IOException {
    for (int depth = 0; depth < known.size() && !isFromAnotherHost; depth++) {
      report(depth, ImageChange.since(known.get(depth), probe, leaseAt(depth)));
    }
  }

  /** Takes the layer that is {@code depth} below the top one. */
  public void check(int depth, Fingerprint found) throws IOException {
    if (depth >= known.size()) {
      return;
    }
    Fingerprint expected = known.get(depth);
    if (isFromAnotherHost && ImageChange.isSameOnBothHosts(expected, found, depth > 0)) {
      expected = found.withVersion(expected.version());
    }
    report(depth, ImageChange.between(expected, found, leaseAt(depth)));
  }

  public void checkLength(int layers) throws IOException {
    if (!known.isEmpty() && known.size() != layers) {
      report(0, new ImageChange(known.getFirst().name(), ImageChange.Cause.REBASED));
    }
  }

  /** Compares a whole chain that is not being opened. */
  public void checkAll(List<Fingerprint> found) throws IOException {
    for (int depth = 0; depth < found.size(); depth++) {
      check(depth, found.get(depth));
    }
    checkLength(found.size());
  }

  private void report(int depth, @Nullable ImageChange change) throws IOException {
    if (change != null) {
      handler.handle(new ImageChange(change.name(), change.cause(), depth > 0));
      known = List.of();
    }
  }

  private WriteLease leaseAt(int depth) {
    return depth == 0 ? lease : WriteLease.NONE;
  }
}
