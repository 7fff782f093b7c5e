/** The commands that connect libvirt to the agent: domain XML and the QEMU hook. */
@NullMarked
package io.flashfleet.cli.libvirt;

import org.jspecify.annotations.NullMarked;
