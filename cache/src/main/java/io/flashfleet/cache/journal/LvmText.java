package io.flashfleet.cache.journal;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** A section of LVM's metadata: {@code name = value}, {@code name = [values]}, and sections. */
final class LvmText {
  private static final int MAX_DEPTH = 8;
  private static final String PUNCTUATION = "{}[]=,";

  private final Map<String, List<String>> values = new HashMap<>();
  private final Map<String, LvmText> sections = new LinkedHashMap<>();

  private LvmText() {}

  /** Keeps what it has understood by the time that the text ends or goes wrong. */
  static LvmText parse(String text) {
    return section(new Tokens(text), 0);
  }

  Map<String, LvmText> sections() {
    return sections;
  }

  Map<String, LvmText> sectionsOf(String name) {
    LvmText section = sections.get(name);
    return section == null ? Map.of() : section.sections;
  }

  /** The value at an index of a list, or nothing. A single value is a list of one. */
  String text(String name, int index) {
    List<String> list = values.getOrDefault(name, List.of());
    return index < list.size() ? list.get(index) : "";
  }

  /** Returns {@link Volume#NONE} for anything but a count. */
  long number(String name, int index) {
    String text = text(name, index);
    return text.matches("[0-9]{1,18}") ? Long.parseLong(text) : Volume.NONE;
  }

  private static LvmText section(Tokens tokens, int depth) {
    LvmText section = new LvmText();
    for (String name = tokens.next(); !tokens.isOver() && !name.equals("}"); name = tokens.next()) {
      String sign = tokens.next();
      if (sign.equals("{") && depth < MAX_DEPTH) {
        section.sections.put(name, section(tokens, depth + 1));
      } else if (sign.equals("=")) {
        section.values.put(name, value(tokens));
      } else {
        tokens.skipRest();
      }
    }
    return section;
  }

  private static List<String> value(Tokens tokens) {
    String first = tokens.next();
    if (!first.equals("[")) {
      return List.of(unquoted(first));
    }
    List<String> list = new ArrayList<>();
    for (String item = tokens.next(); !tokens.isOver() && !item.equals("]"); item = tokens.next()) {
      if (!item.equals(",")) {
        list.add(unquoted(item));
      }
    }
    return list;
  }

  private static String unquoted(String token) {
    return token.startsWith("\"") ? token.substring(1) : token;
  }

  private static final class Tokens {
    private final String text;
    private int at;

    Tokens(String text) {
      this.text = text + "\n";
    }

    boolean isOver() {
      return at >= text.length();
    }

    void skipRest() {
      at = text.length();
    }

    /** A string keeps its opening quote, so that it never passes for punctuation. */
    String next() {
      while (!isOver() && (text.charAt(at) <= ' ' || text.charAt(at) == '#')) {
        at = text.charAt(at) == '#' ? text.indexOf('\n', at) : at + 1;
      }
      if (isOver()) {
        return "";
      }
      int start = at++;
      if (text.charAt(start) == '"') {
        while (!isOver() && text.charAt(at) != '"') {
          at += text.charAt(at) == '\\' ? 2 : 1;
        }
        return text.substring(start, Math.min(at++, text.length()));
      }
      while (isInWord(text.charAt(start)) && isInWord(text.charAt(at))) {
        at++;
      }
      return text.substring(start, at);
    }

    private static boolean isInWord(char c) {
      return c > ' ' && PUNCTUATION.indexOf(c) < 0;
    }
  }
}
