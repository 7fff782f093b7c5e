package io.flashfleet.chaos.soak;

import java.util.List;
import java.util.Locale;

/**
 * The disks of a run. Those in qcow2 are overlays on a base; those on NBD can lose their server.
 */
enum TestDisk {
  RAW_BACK("raw", "write-back", "off", 0),
  RAW_REPLICA("raw", "write-back", "idle", 1),
  QCOW2_REPLICA("qcow2", "write-back", "off", 1),
  QCOW2_THROUGH("qcow2", "write-through", "idle", 0),
  NBD_BACK("raw", "write-back", "eager", 0),
  NBD_THROUGH("raw", "write-through", "idle", 0);

  /** Together the disks are larger than one flash, so blocks are evicted. */
  static final int SECTORS = 8192;

  final String format;
  private final String mode;
  private final String cleaning;
  private final int replicas;

  TestDisk(String format, String mode, String cleaning, int replicas) {
    this.format = format;
    this.mode = mode;
    this.cleaning = cleaning;
    this.replicas = replicas;
  }

  boolean writesBack() {
    return mode.equals("write-back");
  }

  boolean isReplicated() {
    return replicas > 0;
  }

  boolean isOnNbd() {
    return this == NBD_BACK || this == NBD_THROUGH;
  }

  List<String> options() {
    List<String> words = List.of("--format=" + format, "--mode=" + mode, "--cleaning=" + cleaning);
    return isReplicated()
        ? List.of(words.get(0), words.get(1), words.get(2), "--replicas=" + replicas)
        : words;
  }

  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
