/** Deprecated forwarders for released types. The data path is in {@code cache.datapath}. */
@NullMarked
package io.flashfleet.cache.disk;

import org.jspecify.annotations.NullMarked;
