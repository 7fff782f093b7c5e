/** Chooses moves and placements for a fleet, as pure functions of its figures. */
@NullMarked
package io.flashfleet.coordinator.plan;

import org.jspecify.annotations.NullMarked;
