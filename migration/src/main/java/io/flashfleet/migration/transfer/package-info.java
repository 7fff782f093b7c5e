/** How a disk's cached blocks travel between agents. */
@NullMarked
package io.flashfleet.migration.transfer;

import org.jspecify.annotations.NullMarked;
