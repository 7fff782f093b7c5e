/** What is stored about a disk, in small durable files: the state directory, and beside images. */
@NullMarked
package io.flashfleet.migration.state;

import org.jspecify.annotations.NullMarked;
