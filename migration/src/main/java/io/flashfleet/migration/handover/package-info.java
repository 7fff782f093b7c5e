/** Moves a disk between two running agents: the source's half and the destination's. */
@Internal
@NullMarked
package io.flashfleet.migration.handover;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
