/** What works on a flash or a state directory while no agent runs. */
@Internal
@NullMarked
package io.flashfleet.migration.offline;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
