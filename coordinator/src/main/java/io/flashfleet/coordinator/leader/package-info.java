/** Election, and what the leader alone does: storing plans and carrying them out. */
@NullMarked
package io.flashfleet.coordinator.leader;

import org.jspecify.annotations.NullMarked;
