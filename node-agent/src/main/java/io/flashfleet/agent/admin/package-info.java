/** The gRPC service through which operators and hooks drive an agent. */
@NullMarked
package io.flashfleet.agent.admin;

import org.jspecify.annotations.NullMarked;
