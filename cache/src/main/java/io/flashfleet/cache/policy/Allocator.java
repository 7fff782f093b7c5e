package io.flashfleet.cache.policy;

/** How flash is divided among disks. */
public enum Allocator {
  /** By each disk's predicted reuse working set. */
  DEMAND,
  /** Step by step, towards disks that reuse or share the most of what they hold. */
  RCRS,
  /** Step by step, towards disks that reuse the most of what they hold. */
  RECS,
  /** Not at all: one plain CLOCK hand treats every disk's blocks alike. */
  NONE
}
