/** Knows which image a disk's cached data belongs to, and notices when that image changes. */
@NullMarked
package io.flashfleet.migration.image;

import org.jspecify.annotations.NullMarked;
