/** The {@code disk} commands. */
@NullMarked
package io.flashfleet.cli.disk;

import org.jspecify.annotations.NullMarked;
