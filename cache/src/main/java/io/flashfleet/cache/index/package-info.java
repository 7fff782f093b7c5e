/** The off-heap map from blocks to slots. It touches no device and takes no lock. */
@NullMarked
package io.flashfleet.cache.index;

import org.jspecify.annotations.NullMarked;
