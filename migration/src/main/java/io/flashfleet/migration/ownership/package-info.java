/**
 * Who owns a disk: the states, the events, the one function that leads from state to state, and the
 * stored record. A new ownership state is added here.
 */
@Internal
@NullMarked
package io.flashfleet.migration.ownership;

import io.flashfleet.Internal;
import org.jspecify.annotations.NullMarked;
