/** The device interface that every part of the data path stacks on. */
@NullMarked
package io.flashfleet.storage;

import org.jspecify.annotations.NullMarked;
