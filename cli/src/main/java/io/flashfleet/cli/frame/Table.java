package io.flashfleet.cli.frame;

import io.flashfleet.migration.transport.Words;
import java.io.PrintWriter;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** Aligned columns for people. Scripts should ask for JSON. */
public final class Table {
  private final List<List<String>> rows = new ArrayList<>();

  public Table(String... headings) {
    if (headings.length > 0) {
      rows.add(List.of(headings));
    }
  }

  /** A table without headings, for labels and their values. */
  public static Table pairs() {
    return new Table();
  }

  public Table row(Object... cells) {
    rows.add(Arrays.stream(cells).map(Table::text).toList());
    return this;
  }

  public void print(PrintWriter out) {
    int[] widths = new int[rows.stream().mapToInt(List::size).max().orElse(0)];
    for (List<String> row : rows) {
      for (int column = 0; column < row.size(); column++) {
        widths[column] = Math.max(widths[column], row.get(column).length());
      }
    }
    for (List<String> row : rows) {
      StringBuilder line = new StringBuilder();
      for (int column = 0; column < row.size(); column++) {
        line.append(row.get(column)).repeat(' ', widths[column] - row.get(column).length() + 2);
      }
      out.println(line.toString().stripTrailing());
    }
  }

  /** Names and paths come from users, and must not be able to drive the terminal. */
  private static String text(Object cell) {
    String text = cell instanceof Enum<?> constant ? Words.of(constant) : cell.toString();
    return text.replaceAll("\\p{Cc}", "?");
  }
}
