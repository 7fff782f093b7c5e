package io.flashfleet.cli.doctor;

import io.flashfleet.migration.transport.Words;
import org.jspecify.annotations.Nullable;

/** What one check found. */
record Finding(String check, Verdict verdict, String detail, @Nullable String remedy) {
  enum Verdict {
    OK,
    SKIPPED,
    WARNING,
    FAILED
  }

  /** Every check. A finding names its check in lower case, as in {@code direct-io}. */
  enum Check {
    AGENT,
    FLASH,
    DIRECT_IO,
    IO_URING,
    IMAGE_ROOT,
    SOCKET,
    APPARMOR,
    SELINUX,
    HOOK,
    CERTIFICATES,
    LISTEN,
    ZOOKEEPER;

    Finding ok(String detail) {
      return new Finding(Words.of(this), Verdict.OK, detail, null);
    }

    Finding skipped(String why) {
      return new Finding(Words.of(this), Verdict.SKIPPED, why, null);
    }

    Finding warning(String detail, String remedy) {
      return new Finding(Words.of(this), Verdict.WARNING, detail, remedy);
    }

    Finding failed(String detail, String remedy) {
      return new Finding(Words.of(this), Verdict.FAILED, detail, remedy);
    }
  }
}
