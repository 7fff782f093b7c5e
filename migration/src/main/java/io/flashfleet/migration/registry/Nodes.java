package io.flashfleet.migration.registry;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.PropertyNamingStrategies;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.net.URLDecoder;
import java.net.URLEncoder;
import java.nio.charset.StandardCharsets;
import org.jspecify.annotations.Nullable;

/** The names and contents of ZooKeeper nodes. Each holds one JSON object with a format version. */
public final class Nodes {
  private static final int VERSION = 1;
  private static final ObjectMapper JSON =
      new ObjectMapper()
          .setPropertyNamingStrategy(PropertyNamingStrategies.SNAKE_CASE)
          .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES);

  private Nodes() {}

  /** Returns the path of a child. Any name is safe: it is percent-encoded. */
  public static String path(String parent, String name) {
    String encoded = URLEncoder.encode(name, StandardCharsets.UTF_8);
    return parent + "/" + (encoded.startsWith(".") ? "%2E" + encoded.substring(1) : encoded);
  }

  /** Returns the name from which {@link #path} made a path or its last part. */
  public static String name(String path) {
    return URLDecoder.decode(path.substring(path.lastIndexOf('/') + 1), StandardCharsets.UTF_8);
  }

  public static byte[] encode(Record value) {
    ObjectNode fields = JSON.valueToTree(value);
    ObjectNode node = JSON.createObjectNode().put("version", VERSION).setAll(fields);
    return node.toString().getBytes(StandardCharsets.UTF_8);
  }

  /** Reads what {@link #encode} wrote. {@code where} names the data in errors. */
  public static <T extends Record> T decode(String where, byte @Nullable [] data, Class<T> type)
      throws IOException {
    try {
      JsonNode node = JSON.readTree(data == null ? new byte[0] : data);
      int version = node.path("version").asInt();
      if (version > VERSION) {
        throw new IOException(
            "%s has format version %d, but this Flashfleet reads only %d; upgrade it"
                .formatted(where, version, VERSION));
      }
      if (version < 1) {
        throw new IOException(where + " was not written by Flashfleet; remove it");
      }
      return JSON.treeToValue(node, type);
    } catch (JsonProcessingException e) {
      throw new IOException(where + " is damaged; restore or remove it", e);
    }
  }
}
