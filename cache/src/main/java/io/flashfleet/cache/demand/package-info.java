/** Measures how much flash a disk reuses, in bounded memory, and predicts how much it will. */
@NullMarked
package io.flashfleet.cache.demand;

import org.jspecify.annotations.NullMarked;
