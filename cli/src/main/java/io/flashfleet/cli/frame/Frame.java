package io.flashfleet.cli.frame;

import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Words;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import picocli.CommandLine;
import picocli.CommandLine.ExitCode;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.TypeConversionException;
import picocli.CommandLine.UnmatchedArgumentException;

/** Runs a command with the conventions that all share: spellings, errors and exit statuses. */
public final class Frame {
  private Frame() {}

  /** Returns 0 for done, 1 for failed and 2 for wrong usage. */
  public static int execute(CommandLine root, String... args) {
    root.setExpandAtFiles(false)
        .setUsageHelpWidth(100)
        .setUsageHelpLongOptionsMaxWidth(30)
        .registerConverter(Duration.class, Durations::parse)
        .registerConverter(Endpoint.Tcp.class, Addresses::endpoint);
    spellEnumsAsWords(root);
    try {
      ConfigFile.Expansion expansion = ConfigFile.expand(root, List.of(args));
      return root.setParameterExceptionHandler((e, unused) -> misused(expansion.locate(e)))
          .setExecutionExceptionHandler((e, command, unused) -> failed(e, command))
          .execute(expansion.arguments().toArray(String[]::new));
    } catch (ParameterException e) {
      return misused(e);
    } finally {
      root.getOut().flush();
      root.getErr().flush();
    }
  }

  private static void spellEnumsAsWords(CommandLine command) {
    for (ArgSpec argument : command.getCommandSpec().args()) {
      for (Class<?> type : argument.auxiliaryTypes()) {
        if (type.isEnum()) {
          registerEnum(command, type);
        }
      }
    }
    command.getSubcommands().values().forEach(Frame::spellEnumsAsWords);
  }

  private static <T> void registerEnum(CommandLine command, Class<T> type) {
    command.registerConverter(
        type,
        text -> {
          List<String> choices = new ArrayList<>();
          for (T constant : type.getEnumConstants()) {
            String word = Words.of((Enum<?>) constant);
            if (word.matches("unspecified|unrecognized")) {
              continue;
            }
            if (word.equalsIgnoreCase(text.replace('_', '-'))) {
              return constant;
            }
            choices.add(word);
          }
          throw new TypeConversionException(
              "'" + text + "' is not one of " + String.join(", ", choices));
        });
  }

  private static int misused(ParameterException misuse) {
    CommandLine command = misuse.getCommandLine();
    PrintWriter err = command.getErr();
    err.println("flashfleet: " + String.valueOf(misuse.getMessage()).replaceFirst("^Error: ", ""));
    UnmatchedArgumentException.printSuggestions(misuse, err);
    if (command.getSubcommands().isEmpty()) {
      err.println("See '" + command.getCommandSpec().qualifiedName() + " --help'.");
    } else {
      command.usage(err);
    }
    return ExitCode.USAGE;
  }

  private static int failed(Exception failure, CommandLine command) {
    command.getErr().println("flashfleet: " + Failures.describe(failure));
    if (System.getenv("FLASHFLEET_DEBUG") != null) {
      failure.printStackTrace(command.getErr());
    }
    return ExitCode.SOFTWARE;
  }
}
