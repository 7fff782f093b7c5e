/** What the agents have reported, now and lately. */
@NullMarked
package io.flashfleet.coordinator.view;

import org.jspecify.annotations.NullMarked;
