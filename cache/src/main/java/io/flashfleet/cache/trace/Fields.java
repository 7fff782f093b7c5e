package io.flashfleet.cache.trace;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.regex.Pattern;
import java.util.stream.IntStream;

/** The fields of one line, read strictly: a number is digits, and nothing is guessed. */
final class Fields {
  /** As a separator, stands for any run of spaces and tabs. */
  static final char BLANKS = ' ';

  private static final int MAX_FIELDS = 64;
  private static final int MAX_DIGITS = 19;

  private final char separator;
  private final int[] starts = new int[MAX_FIELDS];
  private final int[] ends = new int[MAX_FIELDS];
  private byte[] line = {};
  private int count;
  private byte[] lastName = {};
  private String lastNameText = "";

  Fields(char separator) {
    this.separator = separator;
  }

  void split(byte[] bytes, int from, int to) {
    line = bytes;
    count = 0;
    int at = from;
    while (at < to && count < MAX_FIELDS) {
      int start = at;
      while (at < to && !(separator == BLANKS ? isBlank(bytes[at]) : bytes[at] == separator)) {
        at++;
      }
      if (separator != BLANKS || at > start) {
        add(start, at);
      }
      at++;
    }
    while (count > 0 && isEmpty(count - 1)) {
      count--;
    }
  }

  private void add(int from, int to) {
    int start = from;
    int end = to;
    while (start < end && isBlank(line[start])) {
      start++;
    }
    while (start < end && isBlank(line[end - 1])) {
      end--;
    }
    boolean quoted = end - start >= 2 && line[start] == '"' && line[end - 1] == '"';
    starts[count] = quoted ? start + 1 : start;
    ends[count++] = quoted ? end - 1 : end;
  }

  private static boolean isBlank(byte b) {
    return b == ' ' || b == '\t';
  }

  /** Keeps only the given fields, in the given order. */
  void select(int[] columns) {
    int[] oldStarts = starts.clone();
    int[] oldEnds = ends.clone();
    for (int i = 0; i < columns.length; i++) {
      boolean exists = columns[i] < count;
      starts[i] = exists ? oldStarts[columns[i]] : 0;
      ends[i] = exists ? oldEnds[columns[i]] : 0;
    }
    count = columns.length;
  }

  int count() {
    return count;
  }

  boolean isEmpty(int field) {
    return starts[field] == ends[field];
  }

  /**
   * A line that starts with # is a comment, unless it is a row of numbers whose first field is a
   * spreadsheet's error, such as #DIV/0!.
   */
  boolean isBlankOrComment() {
    if (count == 0 || isEmpty(0) || line[starts[0]] != '#') {
      return count == 0;
    }
    return !holdsNumbers()
        || !text(0).matches("#+|#[A-Z/0]+[!?]?")
        || (separator == BLANKS && text(0).equals("#"));
  }

  boolean holdsNumbers() {
    return IntStream.range(0, count).filter(this::startsWithDigit).count() > 1;
  }

  boolean startsWithDigit(int field) {
    return !isEmpty(field) && line[starts[field]] >= '0' && line[starts[field]] <= '9';
  }

  boolean contains(int field, char wanted) {
    for (int at = starts[field]; at < ends[field]; at++) {
      if (line[at] == wanted) {
        return true;
      }
    }
    return false;
  }

  /** Compares with a lower-case word, ignoring the field's case. */
  boolean is(int field, String word) {
    if (ends[field] - starts[field] != word.length()) {
      return false;
    }
    for (int i = 0; i < word.length(); i++) {
      if ((line[starts[field] + i] | 0x20) != word.charAt(i)) {
        return false;
      }
    }
    return true;
  }

  String text(int field) {
    return new String(line, starts[field], ends[field] - starts[field], UTF_8);
  }

  List<String> lowerCaseTexts() {
    return IntStream.range(0, count).mapToObj(i -> text(i).toLowerCase(Locale.ROOT)).toList();
  }

  /** Like {@link #text}, but returns the same instance for as long as the text repeats. */
  String name(int field, String what, Pattern form) throws BadRow {
    if (isEmpty(field)
        || !Arrays.equals(line, starts[field], ends[field], lastName, 0, lastName.length)) {
      if (!form.matcher(text(field)).matches()) {
        throw bad(field, what, "of the form " + form);
      }
      lastName = Arrays.copyOfRange(line, starts[field], ends[field]);
      lastNameText = printable(text(field));
    }
    return lastNameText;
  }

  long number(int field, String what) throws BadRow {
    long value = digits(starts[field], ends[field]);
    if (value < 0) {
      throw bad(field, what, "a whole number in plain digits");
    }
    return value;
  }

  /** Reads a time that may have a fraction. */
  long timeNs(int field, long tickNs) throws BadRow {
    int point = starts[field];
    while (point < ends[field] && line[point] != '.') {
      point++;
    }
    long whole = digits(starts[field], point);
    long fractionNs = 0;
    long placeNs = tickNs;
    for (int at = point + 1; at < ends[field] && whole >= 0; at++) {
      placeNs /= 10;
      fractionNs += (line[at] - '0') * placeNs;
      whole = line[at] < '0' || line[at] > '9' ? -1 : whole;
    }
    if (whole < 0) {
      throw bad(field, "time", "plain digits, with a point before any fraction");
    }
    return whole * tickNs + fractionNs;
  }

  /** Reads one or two hexadecimal digits. */
  int hexByte(int field, String what) throws BadRow {
    int length = ends[field] - starts[field];
    int high = length == 2 ? Character.digit(line[starts[field]], 16) : 0;
    int low = length == 1 || length == 2 ? Character.digit(line[ends[field] - 1], 16) : -1;
    if (high < 0 || low < 0) {
      throw bad(field, what, "two hexadecimal digits");
    }
    return high << 4 | low;
  }

  /** Tells a write from a read by a field that must be one of two words. */
  boolean isWrite(int field, String read, String write) throws BadRow {
    boolean isWrite = is(field, write);
    if (!isWrite && !is(field, read)) {
      throw bad(field, "operation", read + " or " + write);
    }
    return isWrite;
  }

  /** Returns a negative number unless the range is all digits and fits a long. */
  private long digits(int from, int to) {
    if (from == to || to - from > MAX_DIGITS) {
      return -1;
    }
    long value = 0;
    for (int at = from; at < to; at++) {
      int digit = line[at] - '0';
      if (digit < 0 || digit > 9) {
        return -1;
      }
      value = value * 10 + digit;
    }
    return value;
  }

  BadRow bad(int field, String what, String expected) {
    String found = printable(text(field));
    String shown = found.length() > 40 ? found.substring(0, 40) + "..." : found;
    return new BadRow("the " + what + " is '" + shown + "', but must be " + expected);
  }

  /** Keeps a trace from sending control codes to a terminal. */
  static String printable(String text) {
    return text.codePoints().anyMatch(Character::isISOControl)
        ? text.replaceAll("\\p{Cc}", "?")
        : text;
  }
}
