package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.MessageLite;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import java.util.Map;
import java.util.TreeMap;

/**
 * A SHA-256 for each part of a {@link World}, over all that happened to that part. Two runs are the
 * same run if these agree. Hashing is slow, so nothing is recorded until {@link #start}.
 */
final class RunDigest {
  private final Map<String, MessageDigest> parts = new TreeMap<>();
  private boolean isStarted;

  void start() {
    isStarted = true;
  }

  boolean isStarted() {
    return isStarted;
  }

  void add(String part, Object... values) {
    if (isStarted) {
      MessageDigest digest = parts.computeIfAbsent(part, _ -> sha256());
      for (Object value : values) {
        digest.update(bytesOf(value));
        digest.update((byte) 0);
      }
    }
  }

  /** Ends the digest, and returns each part's hash. */
  Map<String, String> finish() {
    Map<String, String> hashes = new TreeMap<>();
    parts.forEach((part, digest) -> hashes.put(part, HexFormat.of().formatHex(digest.digest())));
    return hashes;
  }

  private static byte[] bytesOf(Object value) {
    return switch (value) {
      case byte[] bytes -> bytes;
      case MemorySegment data -> data.toArray(ValueLayout.JAVA_BYTE);
      case MessageLite message -> message.toByteArray();
      case null, default -> String.valueOf(value).getBytes(UTF_8);
    };
  }

  private static MessageDigest sha256() {
    try {
      return MessageDigest.getInstance("SHA-256");
    } catch (NoSuchAlgorithmException e) {
      throw new AssertionError(e);
    }
  }
}
