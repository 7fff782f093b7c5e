package io.flashfleet.migration.replica;

import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * What would be left of a disk's flushed writes if its host were lost now.
 *
 * @param agents the agents that keep a current replica
 * @param problem why there are fewer replicas than were asked for
 */
public record Protection(State state, List<String> agents, @Nullable String problem) {
  public static final Protection NONE = new Protection(State.NONE, List.of(), null);

  /** Where the second copy is. */
  public enum State {
    /** No replica was asked for, or the disk is not served here. */
    NONE,
    /** On as many replicas as were asked for. */
    REPLICATED,
    /** Replicas are missing. Writes go through, and older dirty data is on its way to the image. */
    DRAINING,
    /** The image has everything, and writes go through to it. */
    IMAGE
  }
}
