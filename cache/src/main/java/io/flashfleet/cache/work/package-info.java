/** Runs background work on threads, or step by step in a simulation. */
@NullMarked
package io.flashfleet.cache.work;

import org.jspecify.annotations.NullMarked;
