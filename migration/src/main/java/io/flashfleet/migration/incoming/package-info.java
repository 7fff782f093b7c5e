/** The cached blocks that follow a disk to this host, before its handover and after it. */
@Internal
@NullMarked
package io.flashfleet.migration.incoming;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
