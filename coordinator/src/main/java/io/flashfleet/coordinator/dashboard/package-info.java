/** The coordinator's read-only web page, drawn on the server and free of scripts. */
@NullMarked
package io.flashfleet.coordinator.dashboard;

import org.jspecify.annotations.NullMarked;
