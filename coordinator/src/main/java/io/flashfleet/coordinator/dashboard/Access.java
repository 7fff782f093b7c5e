package io.flashfleet.coordinator.dashboard;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.sun.net.httpserver.Headers;
import java.io.IOException;
import java.io.InputStream;
import java.net.InetAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.util.Base64;
import java.util.Objects;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/** Who may see the dashboard: whoever has the password or, if there is none, this machine. */
final class Access {
  /** A password this long cannot be guessed, so failed attempts need no rate limit. */
  private static final int MIN_PASSWORD_BYTES = 16;

  private static final int MAX_FILE_BYTES = 1024;
  private static final String BASIC = "Basic ";
  private static final Pattern LOOPBACK =
      Pattern.compile("(?i)(localhost|127(\\.\\d{1,3}){3}|\\[::1])(:\\d{1,5})?");

  private final byte @Nullable [] password;

  Access(@Nullable Path passwordFile) throws IOException {
    password = passwordFile == null ? null : read(passwordFile);
  }

  private static byte[] read(Path file) throws IOException {
    byte[] content;
    try (InputStream in = Files.newInputStream(file)) {
      content = in.readNBytes(MAX_FILE_BYTES + 1);
    } catch (IOException e) {
      throw new IOException(
          "cannot read --dashboard-password-file " + file + ". Check its path and mode.", e);
    }
    // Latin-1 keeps every byte as it is. An editor's byte order mark is no part of the password.
    String line = new String(content, ISO_8859_1).replaceFirst("^\\xEF\\xBB\\xBF", "").trim();
    if (content.length > MAX_FILE_BYTES
        || line.length() < MIN_PASSWORD_BYTES
        || line.chars().anyMatch(c -> c < ' ')) {
      throw new IOException(
          "%s must hold one line of %d to %d bytes. `openssl rand -hex 16` makes one."
              .formatted(file, MIN_PASSWORD_BYTES, MAX_FILE_BYTES));
    }
    return line.getBytes(ISO_8859_1);
  }

  boolean hasPassword() {
    return password != null;
  }

  boolean admits(InetAddress peer, Headers request) {
    if (password != null) {
      return MessageDigest.isEqual(offered(request), password);
    }
    // Checking Host stops DNS rebinding, and the other headers give away a proxy on this machine.
    return peer.isLoopbackAddress()
        && LOOPBACK.matcher(Objects.toString(request.getFirst("Host"), "")).matches()
        && !request.containsKey("Forwarded")
        && !request.containsKey("X-Forwarded-For");
  }

  private static byte[] offered(Headers request) {
    String header = Objects.toString(request.getFirst("Authorization"), "");
    if (!header.regionMatches(true, 0, BASIC, 0, BASIC.length())) {
      return new byte[0];
    }
    try {
      String pair =
          new String(
              Base64.getDecoder().decode(header.substring(BASIC.length()).trim()), ISO_8859_1);
      return pair.substring(pair.indexOf(':') + 1).getBytes(ISO_8859_1);
    } catch (IllegalArgumentException notBase64) {
      return new byte[0];
    }
  }
}
