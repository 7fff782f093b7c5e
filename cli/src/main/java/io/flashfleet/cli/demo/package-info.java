/** The {@code demo} command: a migration in miniature, measured and verified. */
@NullMarked
package io.flashfleet.cli.demo;

import org.jspecify.annotations.NullMarked;
