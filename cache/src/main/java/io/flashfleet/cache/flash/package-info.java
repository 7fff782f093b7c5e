/**
 * The crash-safe store on flash: slots, and the map log and checkpoints that say what they hold.
 */
@NullMarked
package io.flashfleet.cache.flash;

import org.jspecify.annotations.NullMarked;
