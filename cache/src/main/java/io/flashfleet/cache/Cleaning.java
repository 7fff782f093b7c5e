package io.flashfleet.cache;

/** When dirty blocks are copied to the image. A drain or a shortage of flash always copies them. */
public enum Cleaning {
  /** While the guest is quiet, and whenever dirty data grows too old or too large. */
  IDLE,
  /** As soon as possible. */
  EAGER,
  /** Never. */
  OFF
}
