package io.flashfleet.agent.fleet;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Samples;
import io.flashfleet.v1.MoveOutcome.State;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class MoveLedgerFormatTest {
  @Test
  void version1IsReadWhole(@TempDir Path directory) throws IOException {
    var running = new MoveLedger.Entry("m1", "vm", List.of("vda"), State.STATE_RUNNING, "");
    var ledger =
        new MoveLedger(
            "fleet",
            7,
            List.of(
                running,
                running.ended(State.STATE_DONE, ""),
                running.ended(State.STATE_FAILED, "no memory")));
    Path file = directory.resolve("moves.json");
    ledger.write(file);
    Files.write(file, Samples.readSame("1/moves.json", Files.readAllBytes(file)));

    assertThat(MoveLedger.read(file)).isEqualTo(ledger);
  }
}
