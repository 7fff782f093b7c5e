package io.flashfleet.cli.frame;

import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.util.DefaultPrettyPrinter;
import com.fasterxml.jackson.core.util.Separators;
import com.fasterxml.jackson.databind.JsonSerializer;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.PropertyNamingStrategies;
import com.fasterxml.jackson.databind.SerializerProvider;
import com.fasterxml.jackson.databind.module.SimpleModule;
import com.google.protobuf.Descriptors.EnumValueDescriptor;
import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import io.flashfleet.migration.transport.Words;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.UncheckedIOException;

/**
 * The output of {@code --json}: snake_case names, constants as users type them, and every number as
 * a number, where the standard mapping of protocol buffers would quote 64-bit ones.
 */
public final class Json {
  private static final ObjectMapper MAPPER =
      new ObjectMapper()
          .setPropertyNamingStrategy(PropertyNamingStrategies.SNAKE_CASE)
          .setDefaultPrettyPrinter(
              new DefaultPrettyPrinter(
                  Separators.createDefaultInstance()
                      .withObjectFieldValueSpacing(Separators.Spacing.AFTER)))
          .registerModule(
              new SimpleModule()
                  .addSerializer(Message.class, new Writer())
                  .addSerializer(Enum.class, new Writer())
                  .addSerializer(EnumValueDescriptor.class, new Writer()));

  private Json() {}

  public static ObjectMapper mapper() {
    return MAPPER;
  }

  /** Prints a protocol buffer message, a record, a map or a list as one document. */
  public static void print(PrintWriter out, Object document) {
    try {
      out.println(MAPPER.writerWithDefaultPrettyPrinter().writeValueAsString(document));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static final class Writer extends JsonSerializer<Object> {
    @Override
    public void serialize(Object value, JsonGenerator json, SerializerProvider provider)
        throws IOException {
      switch (value) {
        case Enum<?> constant -> json.writeString(Words.of(constant));
        case EnumValueDescriptor constant -> json.writeString(Words.of(constant));
        default -> writeMessage((Message) value, json, provider);
      }
    }

    private void writeMessage(Message message, JsonGenerator json, SerializerProvider provider)
        throws IOException {
      json.writeStartObject();
      for (FieldDescriptor field : message.getDescriptorForType().getFields()) {
        boolean isUnset = field.hasPresence() && !message.hasField(field);
        provider.defaultSerializeField(
            field.getName(), isUnset ? null : message.getField(field), json);
      }
      json.writeEndObject();
    }
  }
}
