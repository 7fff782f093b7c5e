package io.flashfleet.cli.top;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.Console;
import java.io.IOException;
import java.io.PrintWriter;
import java.lang.ProcessBuilder.Redirect;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Redraws a terminal, or appends to a file. It changes no terminal mode, so a kill is harmless. */
final class Screen {
  private static final Pattern SIZE = Pattern.compile("([1-9]\\d*) ([1-9]\\d*)");

  private final PrintWriter out;
  private final boolean isTerminal;

  Screen(PrintWriter out) {
    this.out = out;
    Console console = System.console();
    isTerminal = console != null && console.isTerminal() && !"dumb".equals(System.getenv("TERM"));
  }

  boolean isTerminal() {
    return isTerminal;
  }

  void show(List<String> lines) throws IOException {
    if (isTerminal) {
      Process stty = new ProcessBuilder("stty", "size").redirectInput(Redirect.INHERIT).start();
      Matcher size = SIZE.matcher(new String(stty.getInputStream().readAllBytes(), US_ASCII));
      out.print(
          size.find()
              ? fit(lines, Integer.parseInt(size.group(1)), Integer.parseInt(size.group(2)))
              : fit(lines, 24, 80));
    } else {
      lines.forEach(out::println);
      out.println();
    }
    out.flush();
  }

  /** Overwrites the last frame, and leaves a row and a column free so that nothing scrolls. */
  static String fit(List<String> lines, int rows, int columns) {
    StringBuilder frame = new StringBuilder("\033[H");
    int shown = Math.min(lines.size(), rows - 1);
    for (int row = 0; row < shown; row++) {
      boolean isCut = row == shown - 1 && shown < lines.size();
      String line = isCut ? "... and " + (lines.size() - row) + " more" : lines.get(row);
      frame.append(line, 0, Math.min(line.length(), columns - 1)).append("\033[K\n");
    }
    return frame.append("\033[J").toString();
  }
}
