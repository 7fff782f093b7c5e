package io.flashfleet.migration.transport;

import com.google.protobuf.Descriptors.EnumValueDescriptor;
import com.google.protobuf.ProtocolMessageEnum;
import java.util.Locale;

/** Spells constants as users type them: {@code WRITE_BACK} is {@code write-back}. */
public final class Words {
  private Words() {}

  public static String of(Enum<?> constant) {
    String word = spell(constant.name());
    return constant instanceof ProtocolMessageEnum
        ? withoutPrefix(word, constant.getDeclaringClass().getSimpleName())
        : word;
  }

  public static String of(EnumValueDescriptor value) {
    return withoutPrefix(spell(value.getName()), value.getType().getName());
  }

  /** Protocol buffer constants begin with the name of their type. */
  private static String withoutPrefix(String word, String typeName) {
    String prefix = spell(typeName.replaceAll("(?<=.)([A-Z])", "_$1")) + "-";
    return word.startsWith(prefix) ? word.substring(prefix.length()) : word;
  }

  private static String spell(String name) {
    return name.toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
