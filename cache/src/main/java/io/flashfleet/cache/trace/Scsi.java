package io.flashfleet.cache.trace;

import io.flashfleet.cache.trace.RequestSource.Row;

/** The SCSI operation codes in CloudPhysics traces. */
final class Scsi {
  private Scsi() {}

  /** Notes whether a command reads or writes, if it does either. */
  static Row classify(int operation, Request request) {
    return switch (operation) {
      case 0x08, 0x28, 0xa8, 0x88 -> {
        request.write = false;
        yield Row.REQUEST;
      }
      case 0x0a, 0x2a, 0xaa, 0x8a, 0x2e, 0xae, 0x8e -> {
        request.write = true;
        yield Row.REQUEST;
      }
      default -> Row.OTHER_COMMAND;
    };
  }
}
