package io.flashfleet.agent.libvirt;

/** How domain XML tells QEMU to hold a guest's requests while the agent restarts. */
public enum Reconnect {
  /** Uses the element {@code <reconnect delay>}, which libvirt before 9.2 silently ignores. */
  NATIVE,
  /** By giving QEMU its own description of the disk. Needs libvirt 8.2. */
  OVERRIDE;

  static final int DELAY_SECONDS = 600;
}
