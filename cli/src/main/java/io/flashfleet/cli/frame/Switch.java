package io.flashfleet.cli.frame;

/** The value of a flag that must also be able to turn a setting off. */
public enum Switch {
  ON,
  OFF
}
