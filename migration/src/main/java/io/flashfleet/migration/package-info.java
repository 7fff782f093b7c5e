/** The disks of one host, and the handover of their ownership to another. */
@NullMarked
package io.flashfleet.migration;

import org.jspecify.annotations.NullMarked;
