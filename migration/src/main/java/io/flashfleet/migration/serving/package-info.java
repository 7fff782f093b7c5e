/** Serves a disk to its guest: opens its image and its cache, and passes requests on. */
@Internal
@NullMarked
package io.flashfleet.migration.serving;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
