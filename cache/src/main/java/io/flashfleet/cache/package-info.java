/** A host's flash cache, and the disks that it serves. */
@NullMarked
package io.flashfleet.cache;

import org.jspecify.annotations.NullMarked;
