package io.flashfleet.coordinator.leader;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.migration.registry.Nodes;
import io.flashfleet.storage.Samples;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class AgendaFormatTest {
  @Test
  void version1IsReadWhole() throws IOException {
    var move = new StoredMove("m1", "vm", "a", "b", 4096, "a is full", 0.5, 0.25, true, 1000);
    var agenda =
        new Agenda(
            "fleet",
            7,
            List.of(move),
            Map.of("web", new Agenda.Rest(2000, 0)),
            Map.of("c", new Agenda.Rest(3000, 2)));
    byte[] sample = Samples.readSame("1/agenda.json", Nodes.encode(agenda));

    assertThat(Nodes.decode("agenda", sample, Agenda.class)).isEqualTo(agenda);
  }
}
