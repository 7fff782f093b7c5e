/** Decides what enters the cache and what leaves it. */
@NullMarked
package io.flashfleet.cache.policy;

import org.jspecify.annotations.NullMarked;
