/**
 * The way of one disk's requests through the cache, and its cleaner. Start at {@link
 * io.flashfleet.cache.datapath.CachedImage}, which hands each request to the class that serves it.
 */
@Internal
@NullMarked
package io.flashfleet.cache.datapath;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
