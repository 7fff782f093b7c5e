/** The replay command and its reports. */
@NullMarked
package io.flashfleet.cli.replay;

import org.jspecify.annotations.NullMarked;
