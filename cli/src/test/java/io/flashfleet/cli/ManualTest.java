package io.flashfleet.cli;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import picocli.CommandLine;

/** Keeps the manual in step with itself and with the command line. */
class ManualTest {
  private static final Path ROOT = Path.of("..");
  private static final Pattern LINK = Pattern.compile("]\\((?!https?:)([^)#]*)#?([^)]*)\\)");
  private static final Pattern HEADING = Pattern.compile("(?m)^#+ (.*)");
  private static final Pattern BLOCK = Pattern.compile("(?s)```.*?```");
  private static final Pattern SPAN = Pattern.compile("`([^`]+)`");
  private static final Pattern CALL = Pattern.compile("(?m)^[ $]*(?:\\S*/)?flashfleet ([^|#\n]*)");
  private static final Pattern FLAG = Pattern.compile("(?<![\\w-])--[a-z][a-z0-9-]*");

  private final CommandLine root = Main.withEveryCommand();

  @Test
  void everyLinkLeadsToAFileAndAHeading() throws IOException {
    List<String> broken = new ArrayList<>();
    for (Path page : pages()) {
      for (MatchResult link : LINK.matcher(prose(page)).results().toList()) {
        Path target = link.group(1).isEmpty() ? page : page.resolveSibling(link.group(1));
        String anchor = link.group(2);
        if (Files.notExists(target) || !(anchor.isEmpty() || anchors(target).contains(anchor))) {
          broken.add(page + ": " + link.group());
        }
      }
    }
    assertThat(broken).isEmpty();
  }

  @Test
  void theFrontPageLinksToEveryPage() throws IOException {
    assertThat(ROOT.resolve("README.md"))
        .content()
        .contains(manual().stream().map(page -> "(" + ROOT.relativize(page) + ")").toList());
  }

  @Test
  void everyCommandShownHasThoseVerbsAndFlags() throws IOException {
    List<String> calls = new ArrayList<>();
    for (Path page : pages()) {
      // The commands of that page follow bench/run.
      if (!page.endsWith("benchmarks.md")) {
        calls.addAll(callsIn(page));
      }
    }
    assertThat(calls).hasSizeGreaterThan(100).filteredOn(call -> !exists(call)).isEmpty();
  }

  /** What follows {@code flashfleet}, which running text leaves out before a known command. */
  private List<String> callsIn(Path page) throws IOException {
    List<String> spans = groups(SPAN, prose(page)).map(span -> span.replace('\n', ' ')).toList();
    String code = Files.readString(page).replace("\\\n", " ") + String.join("\n", spans);
    return Stream.concat(
            groups(CALL, code),
            spans.stream().filter(span -> root.getSubcommands().containsKey(span.split(" ")[0])))
        .toList();
  }

  private boolean exists(String call) {
    CommandLine command = root;
    for (String word : call.split(" +")) {
      if (!word.matches("[a-z-]+") || word.startsWith("-") || command.getSubcommands().isEmpty()) {
        break;
      }
      command = command.getSubcommands().get(word);
      if (command == null) {
        return false;
      }
    }
    var flags = command.getCommandSpec().optionsMap().keySet();
    return FLAG.matcher(call).results().map(MatchResult::group).allMatch(flags::contains);
  }

  private static List<String> anchors(Path page) throws IOException {
    return groups(HEADING, prose(page))
        .map(title -> title.toLowerCase(Locale.ROOT).replaceAll("[^\\w -]", "").replace(' ', '-'))
        .toList();
  }

  private static Stream<String> groups(Pattern pattern, String text) {
    return pattern.matcher(text).results().map(match -> match.group(1));
  }

  private static String prose(Path page) throws IOException {
    return BLOCK.matcher(Files.readString(page)).replaceAll("");
  }

  private static List<Path> pages() throws IOException {
    return Stream.concat(
            Stream.of("README.md", "CONTRIBUTING.md", "bench/README.md").map(ROOT::resolve),
            manual().stream())
        .toList();
  }

  private static List<Path> manual() throws IOException {
    try (Stream<Path> files = Files.list(ROOT.resolve("docs"))) {
      return files.filter(file -> file.toString().endsWith(".md")).sorted().toList();
    }
  }
}
