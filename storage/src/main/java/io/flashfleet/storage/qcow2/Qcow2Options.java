package io.flashfleet.storage.qcow2;

/**
 * How to open an image.
 *
 * @param fileGrows whether a write past the end of the host file lengthens it
 * @param tableMemoryBytes the most memory to spend on L2 entries
 */
public record Qcow2Options(
    boolean writable, boolean fileGrows, long tableMemoryBytes, TableStats stats) {}
