package io.flashfleet.chaos.packaging;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class TarballIT {
  private final Path launcher = Packages.home().resolve("bin/flashfleet");
  @TempDir Path dir;

  @Test
  void demoRunsAsAnOrdinaryUserWithNoJava() throws IOException {
    Files.copy(Path.of(Tools.find("readlink")), dir.resolve("readlink"));
    Tools.run("chmod", "755", dir);
    List<Object> command = new ArrayList<>();
    if (System.getProperty("user.name").equals("root")) {
      command.addAll(List.of("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"));
    }
    command.addAll(List.of("env", "-i", "-C", "/", "PATH=" + dir, launcher, "demo"));
    assertThat(Tools.run(command.toArray())).containsIgnoringCase("verified");
  }

  @Test
  void commandsComeFromTheCacheWhereverItIsUnpacked() throws IOException {
    Path log = dir.resolve("classes");
    Tools.run("env", "FLASHFLEET_JAVA_OPTIONS=-Xlog:class+load:file=" + log, launcher, "--version");
    assertThat(Files.readAllLines(log))
        .anyMatch(line -> line.contains("flashfleet.cli.Main source: shared objects file"));
  }

  @ParameterizedTest
  @CsvSource({
    "rm flashfleet.aot",
    "truncate -s 1M flashfleet.aot",
    "echo garbage >flashfleet.aot",
    "touch -d tomorrow flashfleet.jar",
    "touch -d 2001-01-01 flashfleet.jar"
  })
  void aBadCacheChangesNoOutput(String damage) {
    Path home = Packages.home();
    Tools.run("cp", "-a", home.resolve("bin"), home.resolve("app"), dir);
    Tools.run("ln", "-s", home.resolve("runtime"), dir);
    Tools.run("env", "-C", dir.resolve("app"), "sh", "-c", damage);
    Tools.Result result = Tools.attempt(dir.resolve("bin/flashfleet"), "--version");
    Tools.run("rm", dir.resolve("runtime"));
    assertThat(result.out()).matches("flashfleet [0-9]\\S*\n");
    assertThat(result.err()).isEmpty();
  }

  @ParameterizedTest
  @CsvSource({
    "agent --help, true",
    "--agent unix:x --insecure --tls-dir x --coordinator=x:1 agent --help, true",
    "disk show agent --help, false",
    "--tls-dir x certs show serve --help, false"
  })
  void theRealCommandChoosesTheFlags(String line, boolean isDaemon) {
    List<Object> command = new ArrayList<>();
    command.addAll(List.of("env", "FLASHFLEET_JAVA_OPTIONS=-XX:+PrintCommandLineFlags", launcher));
    command.addAll(List.of(line.split(" ")));
    Tools.Result result = Tools.attempt(command.toArray());
    assertThat(result.out()).startsWith("Usage: flashfleet");
    assertThat(result.err().contains("MaxDirectMemorySize")).isEqualTo(isDaemon);
    assertThat(result.err().contains("TieredStopAtLevel=1")).isEqualTo(!isDaemon);
  }

  @Test
  void manPagesAndCompletionKnowTheVerbs() {
    Path share = Packages.home().resolve("share");
    Tools.Result page =
        Tools.attempt("man", "--warnings", "-M", share.resolve("man"), "flashfleet-disk");
    assertThat(page.err()).isEmpty();
    assertThat(page.out()).contains("flashfleet disk attach", "--sequential-cutoff");

    String script =
        """
        source "$0"; COMP_LINE='flashfleet disk dr'; COMP_WORDS=($COMP_LINE); COMP_CWORD=2
        _complete_flashfleet; echo "${COMPREPLY[@]}"
        """;
    Path completion = share.resolve("bash-completion/completions/flashfleet");
    assertThat(Tools.run("bash", "-c", script, completion)).isEqualTo("drain\n");
  }
}
