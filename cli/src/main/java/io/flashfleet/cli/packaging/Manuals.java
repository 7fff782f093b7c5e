package io.flashfleet.cli.packaging;

import io.flashfleet.cli.Main;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.Collectors;
import picocli.AutoComplete;
import picocli.CommandLine;
import picocli.CommandLine.Help;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;

/** Writes bash completion and a man page for each command, from the commands' own help. */
final class Manuals {
  private Manuals() {}

  /** The argument is the directory that becomes {@code /usr/share}. */
  static void main(String[] args) throws IOException {
    Path share = Path.of(args[0]);
    CommandLine root = Main.withEveryCommand();
    Path completions = Files.createDirectories(share.resolve("bash-completion/completions"));
    Files.writeString(completions.resolve("flashfleet"), AutoComplete.bash("flashfleet", root));

    Path pages = Files.createDirectories(share.resolve("man/man1"));
    Files.writeString(pages.resolve("flashfleet.1"), overview(root));
    for (CommandLine command : root.getSubcommands().values()) {
      StringBuilder page = opening(command);
      appendVerbs(page, command);
      page.append(".SH SEE ALSO\n.BR flashfleet (1)\n");
      Files.writeString(pages.resolve(pageName(command) + ".1"), page);
    }
  }

  private static String overview(CommandLine root) {
    StringBuilder page = opening(root).append(".SH COMMANDS\n");
    for (CommandLine command : root.getSubcommands().values()) {
      page.append(".TP\n.BR %s (1)\n%s\n".formatted(escape(pageName(command)), summary(command)));
    }
    return page.append(
            """
            .SH EXIT STATUS
            0 if done, 1 if failed, 2 for wrong usage or a bad config file.
            .SH FILES
            .TP
            .I /etc/flashfleet/
            The settings of the agent and the coordinator.
            .TP
            .I /usr/share/doc/flashfleet/
            The manual.
            """)
        .toString();
  }

  private static StringBuilder opening(CommandLine command) {
    String name = pageName(command);
    StringBuilder page =
        new StringBuilder(".TH %s 1 \"\" Flashfleet\n.nh\n.ad l\n".formatted(name));
    page.append(".SH NAME\n%s \\- %s\n".formatted(name, summary(command)));
    page.append(".SH SYNOPSIS\n").append(synopsis(command)).append("\n.SH OPTIONS\n");
    appendArguments(page, command.getCommandSpec());
    return page;
  }

  private static void appendVerbs(StringBuilder page, CommandLine command) {
    for (CommandLine verb : command.getSubcommands().values()) {
      CommandSpec spec = verb.getCommandSpec();
      page.append(".SH %s\n".formatted(escape(spec.qualifiedName())));
      page.append("%s\n.PP\n%s\n".formatted(summary(verb), synopsis(verb)));
      appendArguments(page, spec);
      appendVerbs(page, verb);
    }
  }

  private static void appendArguments(StringBuilder page, CommandSpec command) {
    for (ArgSpec argument : command.args()) {
      if (argument.hidden()) {
        continue;
      }
      String label = argument.paramLabel();
      if (argument instanceof OptionSpec option) {
        label = String.join(", ", option.names()) + (option.arity().max() > 0 ? " " + label : "");
      }
      String text = String.join(" ", argument.description());
      if (command.usageMessage().showDefaultValues() && argument.defaultValue() != null) {
        text += " Default: " + argument.defaultValue();
      }
      page.append(".TP\n\\fB%s\\fR\n%s\n".formatted(escape(label), line(text)));
    }
  }

  private static String synopsis(CommandLine command) {
    return line(
        new Help(command.getCommandSpec(), Help.defaultColorScheme(Help.Ansi.OFF)).synopsis(0));
  }

  private static String summary(CommandLine command) {
    return line(String.join(" ", command.getCommandSpec().usageMessage().description()));
  }

  private static String pageName(CommandLine command) {
    return command.getCommandSpec().qualifiedName("-");
  }

  /** Joins text into one line, escaped so that roff does not take a leading dot for a command. */
  private static String line(String text) {
    String joined = escape(text.lines().map(String::strip).collect(Collectors.joining(" ")));
    return joined.startsWith(".") ? "\\&" + joined : joined;
  }

  private static String escape(String text) {
    return text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq");
  }
}
