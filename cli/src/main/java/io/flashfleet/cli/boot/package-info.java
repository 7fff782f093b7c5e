/** The verbs on boot caches. */
@NullMarked
package io.flashfleet.cli.boot;

import org.jspecify.annotations.NullMarked;
