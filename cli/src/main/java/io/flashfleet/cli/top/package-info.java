/** The live view of disks in a terminal. */
@NullMarked
package io.flashfleet.cli.top;

import org.jspecify.annotations.NullMarked;
