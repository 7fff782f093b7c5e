package io.flashfleet.cache.policy;

/** What becomes of the flash that no disk's demand asks for. */
public enum Spare {
  /** Disks get it in proportion to their demand. */
  SHARED,
  /** It stays empty. */
  IDLE
}
