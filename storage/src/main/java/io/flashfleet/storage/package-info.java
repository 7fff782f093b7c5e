/**
 * The device interface that every part of the data path stacks on, and {@code Images}, which opens
 * images. The packages below plug into it as a {@code StorageKind} or a {@code FormatDriver}.
 */
@NullMarked
package io.flashfleet.storage;

import org.jspecify.annotations.NullMarked;
