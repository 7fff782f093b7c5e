/** The {@code migration} commands. */
@NullMarked
package io.flashfleet.cli.migration;

import org.jspecify.annotations.NullMarked;
