/** The {@code flashfleet} command. */
@NullMarked
package io.flashfleet.cli;

import org.jspecify.annotations.NullMarked;
