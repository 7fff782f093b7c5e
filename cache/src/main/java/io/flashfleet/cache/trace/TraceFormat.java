package io.flashfleet.cache.trace;

import java.util.Locale;

/** The layouts of trace that can be read. */
public enum TraceFormat {
  MSR,
  CLOUDPHYSICS,
  VSCSI,
  DISKSIM,
  SPC,
  BLKPARSE,
  TENCENT,
  SYSTOR,
  FIO;

  /** The name that users type. */
  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
