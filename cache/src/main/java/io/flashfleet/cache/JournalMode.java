package io.flashfleet.cache;

/** What the cache makes of a guest's ext4 journal. */
public enum JournalMode {
  /** The journal is treated like any other data. */
  OFF,
  /** The journal is found, is cleaned last, and shares slots with the blocks that it logs. */
  AUTO,
  /** As {@link #AUTO}, and the disk also has a journal device. */
  DEVICE
}
