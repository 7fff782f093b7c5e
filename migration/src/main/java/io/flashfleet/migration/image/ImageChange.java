package io.flashfleet.migration.image;

import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * How a layer differs from the one that a disk's cached data belongs to.
 *
 * @param name the layer's name, as it was given
 * @param isBase whether the layer is a backing file
 */
public record ImageChange(String name, Cause cause, boolean isBase) {
  public ImageChange(String name, Cause cause) {
    this(name, cause, false);
  }

  /** What became of the layer. */
  public enum Cause {
    GONE("is gone"),
    REPLACED("has been replaced by another image"),
    RENUMBERED("is now the kernel's name for another device"),
    WRITTEN("has been written by something else"),
    MIXED("was overwritten while the agent was writing it, and may hold data of both"),
    RESIZED("has another size, so it may be another image"),
    REBASED("has another backing chain");

    private final String text;

    Cause(String text) {
      this.text = text;
    }
  }

  /** Returns null if {@code found} is the same image, written by nobody but the lease's holder. */
  public static @Nullable ImageChange between(
      Fingerprint known, Fingerprint found, WriteLease lease) {
    if (!known.identity().isSame(found.identity())) {
      Cause cause = found.hasKernelName() ? Cause.RENUMBERED : Cause.REPLACED;
      boolean isAtSameAddress = !found.hasVersion() && known.location().equals(found.location());
      return new ImageChange(found.name(), isAtSameAddress ? Cause.RESIZED : cause);
    }
    if (lease.equals(WriteLease.REVOKED)) {
      return new ImageChange(found.name(), Cause.MIXED);
    }
    boolean isWritten =
        found.version().showsWriteSince(known.version()) && !lease.covers(found.version());
    return isWritten ? new ImageChange(found.name(), Cause.WRITTEN) : null;
  }

  /** Compares a layer with what its name leads to now. */
  public static @Nullable ImageChange since(Fingerprint known, ImageProbe probe, WriteLease lease)
      throws IOException {
    try {
      return between(known, probe.examine(known.name()), lease);
    } catch (StorageException e) {
      if (e.kind() != StorageException.Kind.NOT_FOUND) {
        throw e;
      }
      return new ImageChange(known.name(), Cause.GONE);
    }
  }

  /**
   * Whether two hosts see one layer. Each may have its own copy of a base, which then counts as the
   * same if it has the same size and modification time.
   */
  public static boolean isSameOnBothHosts(Fingerprint there, Fingerprint here, boolean isBase) {
    if (there.identity().isSame(here.identity())) {
      return true;
    }
    if (isBase && there.version().showsAllWrites()) {
      return here.version().showsAllWrites() && !here.version().showsWriteSince(there.version());
    }
    return there.hasVersion()
        && there.identity().kind().equals(here.identity().kind())
        && (there.identity().isWeak() || here.identity().isWeak());
  }

  public String describe() {
    return name + " " + cause.text;
  }
}
