package io.flashfleet.migration.registry;

/** The agent that owns a disk. The epoch rises each time the disk gets an owner. */
public record Ownership(String owner, long epoch) {}
