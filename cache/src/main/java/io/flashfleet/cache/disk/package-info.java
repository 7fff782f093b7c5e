/** The way of one disk's reads and writes through the cache, and its cleaner. */
@NullMarked
package io.flashfleet.cache.disk;

import org.jspecify.annotations.NullMarked;
