/** Puts the other packages together as the disks of one agent, with their background threads. */
@Internal
@NullMarked
package io.flashfleet.migration.host;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
