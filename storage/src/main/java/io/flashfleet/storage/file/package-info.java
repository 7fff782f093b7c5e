/** Files and block devices on Linux: direct I/O, io_uring, holes and image locks. */
@NullMarked
package io.flashfleet.storage.file;

import org.jspecify.annotations.NullMarked;
