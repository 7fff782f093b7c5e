/** Copies of a disk's dirty blocks on other hosts' flash, which a flush waits for. */
@NullMarked
package io.flashfleet.migration.replica;

import org.jspecify.annotations.NullMarked;
