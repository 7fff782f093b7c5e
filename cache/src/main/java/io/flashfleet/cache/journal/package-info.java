/** Finds a guest's ext4 journals and follows what they log, trusting none of it. */
@NullMarked
package io.flashfleet.cache.journal;

import org.jspecify.annotations.NullMarked;
