/** The commands that run and operate coordinators. */
@NullMarked
package io.flashfleet.cli.fleet;

import org.jspecify.annotations.NullMarked;
