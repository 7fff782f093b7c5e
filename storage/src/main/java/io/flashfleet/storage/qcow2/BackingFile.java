package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.FormatDriver;
import org.jspecify.annotations.Nullable;

/**
 * What an image says of its backing file. Both fields are untrusted text.
 *
 * @param format as QEMU spells it, or null if the image does not record one
 */
public record BackingFile(String name, @Nullable String format) implements FormatDriver.Backing {}
