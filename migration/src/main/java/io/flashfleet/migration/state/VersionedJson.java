package io.flashfleet.migration.state;

import com.fasterxml.jackson.core.JacksonException;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.MapperFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.PropertyNamingStrategies;
import com.fasterxml.jackson.databind.SerializationFeature;
import com.fasterxml.jackson.databind.json.JsonMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;

/** Records as JSON that an operator can read, under a format version. */
public final class VersionedJson {
  private static final int VERSION = 1;
  private static final ObjectMapper MAPPER =
      JsonMapper.builder()
          .propertyNamingStrategy(PropertyNamingStrategies.SNAKE_CASE)
          .disable(MapperFeature.AUTO_DETECT_IS_GETTERS)
          .enable(SerializationFeature.INDENT_OUTPUT)
          .disable(SerializationFeature.FAIL_ON_EMPTY_BEANS)
          .enable(DeserializationFeature.FAIL_ON_TRAILING_TOKENS)
          // A lost field must not pass for "false" or "epoch 0".
          .enable(DeserializationFeature.FAIL_ON_MISSING_CREATOR_PROPERTIES)
          .enable(DeserializationFeature.FAIL_ON_NULL_FOR_PRIMITIVES)
          .build();

  private VersionedJson() {}

  public static byte[] encode(Object value) throws IOException {
    return encode(value, VERSION);
  }

  public static byte[] encode(Object value, int version) throws IOException {
    ObjectNode tree = MAPPER.createObjectNode().put("version", version);
    return MAPPER.writeValueAsBytes(tree.setAll(MAPPER.<ObjectNode>valueToTree(value)));
  }

  /** Decodes a record. Errors call it {@code what}. */
  public static <T> T decode(byte[] json, Class<T> type, String what) throws IOException {
    return decode(json, type, VERSION, what);
  }

  /** Returns 0 for anything that has no version, which {@link #decode} then describes. */
  public static int versionOf(byte[] json) throws IOException {
    try {
      return MAPPER.readTree(json).path("version").asInt();
    } catch (JacksonException e) {
      return 0;
    }
  }

  /** Decodes a record whose format has got as far as version {@code newest}. */
  public static <T> T decode(byte[] json, Class<T> type, int newest, String what)
      throws IOException {
    try {
      JsonNode tree = MAPPER.readTree(json);
      int version = tree.path("version").asInt();
      if (version > newest) {
        throw new StorageException(
            Kind.UNSUPPORTED,
            "%s has format version %d, and this release reads %d; upgrade Flashfleet"
                .formatted(what, version, newest));
      }
      if (version < 1 || !(tree instanceof ObjectNode fields)) {
        throw new DamagedFileException(what, "it has no format version", null);
      }
      return MAPPER.treeToValue(fields.without("version"), type);
    } catch (JacksonException e) {
      String reason = e.getOriginalMessage().lines().findFirst().orElse("");
      throw new DamagedFileException(what, reason, e);
    }
  }
}
