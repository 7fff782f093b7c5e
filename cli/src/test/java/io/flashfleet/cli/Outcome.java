package io.flashfleet.cli;

import java.io.PrintWriter;
import java.io.StringWriter;

/** How a command ended, when run in the test's process. */
record Outcome(int status, String out, String err) {
  static Outcome of(String... args) {
    StringWriter out = new StringWriter();
    StringWriter err = new StringWriter();
    int status = Main.run(new PrintWriter(out), new PrintWriter(err), args);
    return new Outcome(status, out.toString(), err.toString());
  }
}
