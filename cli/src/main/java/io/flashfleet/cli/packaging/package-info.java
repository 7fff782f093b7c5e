/** Programs that the packages run when they are built and removed. */
@NullMarked
package io.flashfleet.cli.packaging;

import org.jspecify.annotations.NullMarked;
