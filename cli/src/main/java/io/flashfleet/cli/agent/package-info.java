/** The commands that run, inspect and recover an agent. */
@NullMarked
package io.flashfleet.cli.agent;

import org.jspecify.annotations.NullMarked;
