/** The agent's side of coordination: it reports its figures, and moves VMs when told to. */
@NullMarked
package io.flashfleet.agent.fleet;

import org.jspecify.annotations.NullMarked;
