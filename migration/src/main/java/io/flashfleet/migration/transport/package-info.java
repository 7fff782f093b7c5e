/** gRPC servers and channels, on unix sockets or on TCP with mutual TLS and roles. */
@NullMarked
package io.flashfleet.migration.transport;

import org.jspecify.annotations.NullMarked;
