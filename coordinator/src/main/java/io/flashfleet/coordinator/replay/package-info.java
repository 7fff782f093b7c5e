/** Tries the fleet's policy on block traces, with simulated hosts. */
@NullMarked
package io.flashfleet.coordinator.replay;

import org.jspecify.annotations.NullMarked;
