/** Takes a disk from an owner that is lost. */
@Internal
@NullMarked
package io.flashfleet.migration.takeover;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
