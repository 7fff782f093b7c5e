/**
 * How daemons are reached: gRPC on unix sockets or with mutual TLS and roles, and HTTP.
 *
 * <p>Nothing here is about migration. The agent, the coordinator and the command line all need TLS
 * and HTTP, and the migration module is the lowest one that all three depend on and that may know
 * gRPC. These classes were released under this package name, so they keep it. They use nothing else
 * of the module, which {@code ArchitectureTest} checks.
 */
@NullMarked
package io.flashfleet.migration.transport;

import org.jspecify.annotations.NullMarked;
