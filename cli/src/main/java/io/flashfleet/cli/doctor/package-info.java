/** Checks of a host's set-up, each with its remedy. */
@NullMarked
package io.flashfleet.cli.doctor;

import org.jspecify.annotations.NullMarked;
