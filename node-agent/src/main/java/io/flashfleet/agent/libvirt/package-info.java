/** Domain XML, the QEMU hook and the few things that are asked of libvirt. */
@NullMarked
package io.flashfleet.agent.libvirt;

import org.jspecify.annotations.NullMarked;
