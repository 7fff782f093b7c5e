package io.flashfleet.cli.frame;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.StringReader;
import java.io.StringWriter;
import java.nio.charset.CharacterCodingException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.yaml.snakeyaml.Yaml;
import org.yaml.snakeyaml.error.Mark;
import org.yaml.snakeyaml.error.MarkedYAMLException;
import org.yaml.snakeyaml.error.YAMLException;
import org.yaml.snakeyaml.nodes.MappingNode;
import org.yaml.snakeyaml.nodes.Node;
import org.yaml.snakeyaml.nodes.NodeTuple;
import org.yaml.snakeyaml.nodes.ScalarNode;
import org.yaml.snakeyaml.nodes.SequenceNode;
import org.yaml.snakeyaml.nodes.Tag;
import org.yaml.snakeyaml.reader.UnicodeReader;

/**
 * Reads a flat YAML mapping. Values stay the text that was typed, because YAML's own typing would
 * turn {@code 0660} into 432 and {@code off} into false.
 */
final class ConfigReader {
  private static final int MAX_BYTES = 256 << 10;

  /** A key and its values. {@code place} names the file, line and key, for error messages. */
  record Setting(String key, List<String> values, boolean isMapping, String place) {}

  private ConfigReader() {}

  static List<Setting> read(Path file) throws IOException {
    List<Setting> settings = new ArrayList<>();
    Set<String> seen = new HashSet<>();
    for (NodeTuple entry : entries(file)) {
      String line = place(file, entry.getKeyNode().getStartMark());
      if (!(entry.getKeyNode() instanceof ScalarNode key)) {
        throw new IOException(line + ": a key must be the name of a flag.");
      }
      String place = line + ": " + key.getValue();
      if (!seen.add(key.getValue())) {
        throw new IOException(place + ": given twice. Keep one, or write a list as [a, b].");
      }
      Node value = entry.getValueNode();
      settings.add(
          new Setting(key.getValue(), values(value, place), value instanceof MappingNode, place));
    }
    return settings;
  }

  /** A mapping becomes a list of {@code KEY=VALUE}, as it would be on a command line. */
  private static List<String> values(Node node, String place) throws IOException {
    List<String> values = new ArrayList<>();
    if (node instanceof MappingNode mapping) {
      for (NodeTuple pair : mapping.getValue()) {
        values.add(text(pair.getKeyNode(), place) + "=" + text(pair.getValueNode(), place));
      }
    } else {
      for (Node item : node instanceof SequenceNode list ? list.getValue() : List.of(node)) {
        values.add(text(item, place));
      }
    }
    return values;
  }

  private static String text(Node node, String place) throws IOException {
    if (!(node instanceof ScalarNode scalar)) {
      throw new IOException(place + ": takes a plain value, with nothing nested under it.");
    }
    if (isEmpty(scalar)) {
      throw new IOException(place + ": has no value. Give one, or remove the key.");
    }
    return scalar.getValue().strip();
  }

  private static boolean isEmpty(Node node) {
    return node instanceof ScalarNode scalar
        && (scalar.getTag().equals(Tag.NULL) || scalar.getValue().isBlank());
  }

  private static List<NodeTuple> entries(Path file) throws IOException {
    List<Node> documents = new ArrayList<>();
    try {
      new Yaml().composeAll(new StringReader(contents(file))).forEach(documents::add);
    } catch (MarkedYAMLException e) {
      throw new IOException(
          "%s: not YAML: %s. Write lines of 'key: value', and indent with spaces."
              .formatted(place(file, e.getProblemMark()), e.getProblem()),
          e);
    } catch (YAMLException e) {
      throw new IOException(
          file + " is not YAML: " + e.getMessage() + ". Save it as plain UTF-8 text.", e);
    }
    documents.removeIf(ConfigReader::isEmpty);
    if (documents.isEmpty()) {
      return List.of();
    }
    if (documents.size() == 1 && documents.getFirst() instanceof MappingNode mapping) {
      return mapping.getValue();
    }
    throw new IOException(
        place(file, documents.getLast().getStartMark())
            + ": expected one document of lines such as 'key: value'.");
  }

  private static String contents(Path file) throws IOException {
    if (Files.isDirectory(file)) {
      throw new IOException(file + " is a directory. Give --config a YAML file.");
    }
    try (InputStream in = Files.newInputStream(file)) {
      byte[] bytes = in.readNBytes(MAX_BYTES + 1);
      if (bytes.length > MAX_BYTES) {
        throw new IOException(file + " is over 256 KiB, too large for a config. Check the path.");
      }
      StringWriter text = new StringWriter();
      new UnicodeReader(new ByteArrayInputStream(bytes)).transferTo(text);
      // Text pasted from a web page has no-break spaces, which YAML does not take for spaces.
      return text.toString().replace('\u00a0', ' ');
    } catch (CharacterCodingException e) {
      throw new IOException(file + " is not UTF-8 text. Save it as UTF-8.", e);
    }
  }

  private static String place(Path file, Mark mark) {
    return file + ", line " + (mark.getLine() + 1);
  }
}
