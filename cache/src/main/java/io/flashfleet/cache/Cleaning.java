package io.flashfleet.cache;

/** When dirty blocks are copied to the image, beside a drain or a shortage of flash. */
public enum Cleaning {
  /** While the guest is quiet, and whenever dirty data grows too old or too large. */
  IDLE,
  /** As soon as possible. */
  EAGER,
  /** Never. */
  OFF
}
