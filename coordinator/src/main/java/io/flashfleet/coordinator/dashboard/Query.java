package io.flashfleet.coordinator.dashboard;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.net.URLDecoder;
import java.net.URLEncoder;
import java.util.Locale;
import org.jspecify.annotations.Nullable;

/** What a viewer asked for: only the names that contain {@code find}, and whether to reload. */
record Query(String find, boolean isPaused) {
  /** The server has already refused malformed escapes. */
  static Query parse(@Nullable String raw) {
    String find = "";
    boolean isPaused = false;
    for (String pair : (raw == null ? "" : raw).split("&", -1)) {
      if (pair.startsWith("find=")) {
        find = URLDecoder.decode(pair.substring("find=".length()), UTF_8);
      }
      isPaused |= pair.equals("paused");
    }
    return new Query(find, isPaused);
  }

  boolean matches(String name) {
    return name.toLowerCase(Locale.ROOT).contains(find.toLowerCase(Locale.ROOT));
  }

  String link() {
    return "?find=" + URLEncoder.encode(find, UTF_8) + (isPaused ? "&paused" : "");
  }
}
