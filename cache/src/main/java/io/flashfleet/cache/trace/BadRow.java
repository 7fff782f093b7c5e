package io.flashfleet.cache.trace;

/** Says what is wrong with a row. Whoever catches it knows where the row is. */
final class BadRow extends Exception {
  private static final long serialVersionUID = 1;

  BadRow(String message) {
    super(message, null, false, false);
  }
}
