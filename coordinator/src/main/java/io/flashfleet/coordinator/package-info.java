/** The coordinator: the daemon and its gRPC services. */
@NullMarked
package io.flashfleet.coordinator;

import org.jspecify.annotations.NullMarked;
