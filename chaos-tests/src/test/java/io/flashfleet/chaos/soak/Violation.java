package io.flashfleet.chaos.soak;

/** The product broke a promise. Unlike an error or a refusal, this is never tried again. */
final class Violation extends AssertionError {
  private static final long serialVersionUID = 1;

  Violation(String what) {
    super(what);
  }
}
