/** Runs traces through the agent's cache policy on a simulated clock, or against a live disk. */
@NullMarked
package io.flashfleet.cache.replay;

import org.jspecify.annotations.NullMarked;
