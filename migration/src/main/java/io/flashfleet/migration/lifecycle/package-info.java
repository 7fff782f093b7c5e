/** What an operator does to a disk on one host, from attach to detach. */
@Internal
@NullMarked
package io.flashfleet.migration.lifecycle;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
