package io.flashfleet.cli;

import static org.assertj.core.api.Assertions.assertThat;

import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class UsageTest {
  @TempDir Path dir;

  @Test
  void helpListsTheCommandsAndNeedsNoOtherFlag() {
    assertThat(Cli.attempt("--help").out()).contains("agent", "demo", "disk", "recover", "serve");
    Cli verb = Cli.attempt("disk", "attach", "--help");
    assertThat(verb.status()).isZero();
    assertThat(verb.out()).contains("--image", "--format", "--sequential-cutoff");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          disks list                                   | Did you mean: flashfleet disk
          disk                                        | Missing required subcommand
          disk attach a --image x                     | --format
          disk attach a --image x --format vmdk       | is not one of raw, qcow2
          disk set a --mode unspecified               | is not one of write-through, write-back
          disk set a --admit-after -2                 | is not a count
          disk set a --sequential-cutoff 4X           | is not a size
          disk set a                                  | give an option to change
          disk show a --agent nowhere                 | is not an address
          migration set-rate a fast                   | is not a size
          agent --check --flash f --listen h:1        | --listen needs --tls-dir
          agent --check --flash f --name a/b          | cannot be a name
          agent --check --flash f --base-version x    | LOCATION=VERSION
          agent --check --flash f --boot-cache-quota 5G | from 1M to 4G
          agent --check --flash f --qcow2-table-memory 1K | 64
          agent --check --flash f --socket-mode 999   | is not an octal mode
          agent --check --flash f --insecure --zookeeper z:1 --listen 0.0.0.0:1 | --advertise
          """)
  void wrongUsageEndsWithTwoAndSaysWhy(String line, String reason) {
    Cli outcome = Cli.attempt((Object[]) ("--agent unix:" + dir + "/none " + line).split(" "));
    assertThat(outcome.status()).isEqualTo(2);
    assertThat(outcome.out()).isEmpty();
    assertThat(outcome.err()).startsWith("flashfleet: ").contains(reason).doesNotContain("\tat ");
  }

  @Test
  void anAbsentAgentIsNamedWhereverTheFlagStands() {
    String agent = "unix:" + dir.resolve("absent.sock");
    for (Cli outcome :
        new Cli[] {
          Cli.attempt("--agent", agent, "disk", "list"),
          Cli.attempt("disk", "list", "--agent", agent)
        }) {
      assertThat(outcome.status()).isEqualTo(1);
      assertThat(outcome.err())
          .startsWith("flashfleet: cannot reach the agent at " + agent + " (no such socket)")
          .hasLineCount(1);
    }
  }
}
