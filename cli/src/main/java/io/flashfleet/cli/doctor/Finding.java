package io.flashfleet.cli.doctor;

import org.jspecify.annotations.Nullable;

/** What one check found. */
record Finding(String check, Verdict verdict, String detail, @Nullable String remedy) {
  enum Verdict {
    OK,
    SKIPPED,
    WARNING,
    FAILED
  }

  /** The checks, which name their findings. */
  enum Check {
    AGENT("agent"),
    FLASH("flash"),
    DIRECT_IO("direct-io"),
    IO_URING("io-uring"),
    IMAGE_ROOT("image-root"),
    SOCKET("socket"),
    APPARMOR("apparmor"),
    SELINUX("selinux"),
    HOOK("hook"),
    CERTIFICATES("certificates"),
    LISTEN("listen"),
    ZOOKEEPER("zookeeper");

    private final String word;

    Check(String word) {
      this.word = word;
    }

    Finding ok(String detail) {
      return new Finding(word, Verdict.OK, detail, null);
    }

    Finding skipped(String why) {
      return new Finding(word, Verdict.SKIPPED, why, null);
    }

    Finding warning(String detail, String remedy) {
      return new Finding(word, Verdict.WARNING, detail, remedy);
    }

    Finding failed(String detail, String remedy) {
      return new Finding(word, Verdict.FAILED, detail, remedy);
    }
  }
}
