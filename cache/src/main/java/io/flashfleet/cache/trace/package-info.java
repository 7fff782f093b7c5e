/** Streams block traces, in the formats that they are published in, as one run of requests. */
@NullMarked
package io.flashfleet.cache.trace;

import org.jspecify.annotations.NullMarked;
