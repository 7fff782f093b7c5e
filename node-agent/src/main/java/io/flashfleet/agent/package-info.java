/** The daemon on each hypervisor: it wires flash, disks, NBD, gRPC and ZooKeeper together. */
@NullMarked
package io.flashfleet.agent;

import org.jspecify.annotations.NullMarked;
