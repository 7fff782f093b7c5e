package io.flashfleet.cli.frame;

import io.flashfleet.Internal;
import io.flashfleet.cli.frame.ConfigReader.Setting;
import java.io.IOException;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;

/**
 * A mixin that makes every long flag of a command a key of a YAML file. The file's settings become
 * further arguments, so they are converted and checked exactly as flags are.
 */
public final class ConfigFile {
  private static final String FLAG = "--config";

  @Option(
      names = FLAG,
      paramLabel = "FILE",
      description = "A YAML file whose keys are these flags. A flag overrides its key.")
  @Nullable Path file;

  /** A command line with its file's settings added, and where in the file each came from. */
  record Expansion(List<String> arguments, Map<String, String> places) {
    /** Points an error about a setting at its line. */
    ParameterException locate(ParameterException misuse) {
      if (misuse.getArgSpec() instanceof OptionSpec option
          && places.containsKey(option.longestName())) {
        String reason =
            String.valueOf(misuse.getMessage())
                .replaceFirst("^Invalid value for option '[^']*'( \\(.*?\\))?: ", "");
        return new ParameterException(
            misuse.getCommandLine(), places.get(option.longestName()) + ": " + reason);
      }
      return misuse;
    }
  }

  /** The value that each key of a command has ended up with, fit for {@link Json}. */
  public static Map<String, @Nullable Object> settings(CommandSpec command) {
    Map<String, @Nullable Object> settings = new TreeMap<>();
    for (OptionSpec option : command.options()) {
      if (!option.usageHelp() && !option.longestName().matches(FLAG + "|--check")) {
        settings.put(option.longestName().substring(2), plain(option.getValue()));
      }
    }
    return settings;
  }

  /** Reads a config file for another command, such as doctor. Gives the keys with one value. */
  public static Map<String, String> values(Path file) throws IOException {
    Map<String, String> values = new HashMap<>();
    for (Setting setting : ConfigReader.read(file)) {
      if (setting.values().size() == 1) {
        values.put(setting.key(), setting.values().getFirst());
      }
    }
    return values;
  }

  /** Reads the list of paths under one key of a config file, each relative to that file. */
  @Internal
  public static List<Path> paths(Path file, String key) throws IOException {
    return ConfigReader.read(file).stream()
        .filter(setting -> setting.key().equals(key))
        .flatMap(setting -> setting.values().stream())
        .map(file.toAbsolutePath()::resolveSibling)
        .toList();
  }

  private static @Nullable Object plain(@Nullable Object value) {
    return switch (value) {
      case null -> null;
      case Number _, Boolean _, Enum<?> _, Map<?, ?> _ -> value;
      case List<?> items -> items.stream().map(String::valueOf).toList();
      case Duration duration -> Durations.format(duration);
      default -> value.toString();
    };
  }

  static Expansion expand(CommandLine root, List<String> args) {
    CommandLine command = root;
    Set<String> given = new HashSet<>();
    String file = null;
    int end = args.contains("--") ? args.indexOf("--") : args.size();
    for (int i = 0; i < end; i++) {
      String[] parts = args.get(i).split("=", 2);
      OptionSpec option = command.getCommandSpec().optionsMap().get(parts[0]);
      if (option == null) {
        command = command.getSubcommands().getOrDefault(args.get(i), command);
        continue;
      }
      given.add(option.longestName());
      String value = parts.length == 2 ? parts[1] : null;
      if (value == null && option.arity().min() > 0 && i + 1 < end) {
        value = args.get(++i);
      }
      if (option.longestName().equals(FLAG)) {
        file = value;
      }
    }
    Expansion expansion = new Expansion(new ArrayList<>(args), new HashMap<>());
    if (file != null && !given.contains("--help")) {
      try {
        expansion.arguments.addAll(end, read(Path.of(file), command, given, expansion.places));
      } catch (IOException | InvalidPathException e) {
        throw new ParameterException(command, Failures.describe(e));
      }
    }
    return expansion;
  }

  private static List<String> read(
      Path file, CommandLine command, Set<String> given, Map<String, String> places)
      throws IOException {
    List<String> arguments = new ArrayList<>();
    for (Setting setting : ConfigReader.read(file)) {
      String flag = "--" + setting.key();
      OptionSpec option = command.getCommandSpec().optionsMap().get(flag);
      if (option == null || option.usageHelp() || flag.equals(FLAG)) {
        throw new IOException(setting.place() + ": unknown key. " + suggest(command, flag));
      }
      if (setting.isMapping() && !option.typeInfo().isMap()) {
        throw new IOException(setting.place() + ": takes a plain value, with no keys under it.");
      }
      if (setting.values().size() != 1 && !option.isMultiValue()) {
        throw new IOException(setting.place() + ": takes one value, not a list.");
      }
      if (!given.contains(option.longestName())) {
        places.put(option.longestName(), setting.place());
        for (String value : setting.values()) {
          arguments.add(flag + "=" + adapt(option, value, setting, file));
        }
      }
    }
    return arguments;
  }

  private static String adapt(OptionSpec option, String value, Setting setting, Path file)
      throws IOException {
    if (option.typeInfo().isBoolean()) {
      return switch (value.toLowerCase(Locale.ROOT)) {
        case "true", "yes", "on" -> "true";
        case "false", "no", "off" -> "false";
        default -> throw new IOException(setting.place() + ": write true or false, not " + value);
      };
    }
    // Paths are relative to the config file, not to the service's working directory.
    boolean isPath = option.typeInfo().getAuxiliaryTypes()[0] == Path.class;
    return isPath ? file.toAbsolutePath().resolveSibling(value).toString() : value;
  }

  private static String suggest(CommandLine command, String flag) {
    String letters = lettersOf(flag);
    for (String known : command.getCommandSpec().optionsMap().keySet()) {
      if (!known.equals(flag)
          && known.startsWith("--")
          && (letters.equals(lettersOf(known)) || letters.equals(lettersOf(known) + "s"))) {
        return "Did you mean " + known.substring(2) + "?";
      }
    }
    return "The keys are this command's flags, without the leading dashes.";
  }

  private static String lettersOf(String flag) {
    return flag.toLowerCase(Locale.ROOT).replaceAll("[^a-z0-9]", "");
  }
}
