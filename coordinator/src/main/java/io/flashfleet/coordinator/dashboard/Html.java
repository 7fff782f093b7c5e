package io.flashfleet.coordinator.dashboard;

import java.util.List;
import java.util.stream.Collectors;

/** Markup. Whatever is put into a template is escaped, unless it is itself {@code Html}. */
record Html(String markup) {
  /** Replaces each {@code {}} with the next value. Attributes must be in single quotes. */
  static Html of(String template, Object... values) {
    String[] parts = template.split("\\{}", -1);
    StringBuilder markup = new StringBuilder(parts[0]);
    for (int i = 0; i < values.length; i++) {
      markup.append(escape(values[i])).append(parts[i + 1]);
    }
    return new Html(markup.toString());
  }

  private static String escape(Object value) {
    return switch (value) {
      case Html html -> html.markup;
      case List<?> items -> items.stream().map(Html::escape).collect(Collectors.joining());
      default ->
          value
              .toString()
              .replace("&", "&amp;")
              .replace("<", "&lt;")
              .replace(">", "&gt;")
              .replace("'", "&#39;")
              // A Unicode direction override in a name would reorder the text around it.
              .replaceAll("[\\p{Cc}\\x{202A}-\\x{202E}\\x{2066}-\\x{2069}]", "?");
    };
  }
}
