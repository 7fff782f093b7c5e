/** The commands that make and inspect certificates. */
@NullMarked
package io.flashfleet.cli.certs;

import org.jspecify.annotations.NullMarked;
