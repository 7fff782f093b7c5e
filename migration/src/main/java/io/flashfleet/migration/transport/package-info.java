/** How daemons are reached: gRPC on unix sockets or with mutual TLS and roles, and HTTP. */
@NullMarked
package io.flashfleet.migration.transport;

import org.jspecify.annotations.NullMarked;
