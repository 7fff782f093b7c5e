package io.flashfleet.storage;

/** The format of an image. It is always stated, because a guest could forge any header. */
public enum ImageFormat {
  RAW,
  QCOW2
}
