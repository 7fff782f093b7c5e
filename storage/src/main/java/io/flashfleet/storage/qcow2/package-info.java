/** Reads and writes qcow2 images, in an order that leaves them consistent after any crash. */
@NullMarked
package io.flashfleet.storage.qcow2;

import org.jspecify.annotations.NullMarked;
