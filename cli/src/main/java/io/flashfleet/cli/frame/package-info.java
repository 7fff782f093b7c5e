/** What all commands share: reading flags and files, printing results, and reporting errors. */
@NullMarked
package io.flashfleet.cli.frame;

import org.jspecify.annotations.NullMarked;
