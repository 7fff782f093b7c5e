package io.flashfleet.agent.fleet;

import io.flashfleet.migration.registry.Nodes;
import io.flashfleet.migration.transport.PrivateFiles;
import io.flashfleet.v1.MoveOutcome;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/**
 * The latest orders that this agent has taken and the highest term that it has seen, in one file
 * that is replaced in one step.
 */
record MoveLedger(String fleetId, long term, List<Entry> entries) {
  private static final int ENTRIES_KEPT = 256;

  record Entry(String id, String vm, List<String> disks, MoveOutcome.State state, String problem) {
    Entry ended(MoveOutcome.State end, String reason) {
      return new Entry(id, vm, disks, end, reason);
    }

    MoveOutcome outcome() {
      return MoveOutcome.newBuilder().setState(state).setProblem(problem).build();
    }
  }

  static MoveLedger read(Path file) throws IOException {
    return Files.exists(file)
        ? Nodes.decode(file.toString(), Files.readAllBytes(file), MoveLedger.class)
        : new MoveLedger("", 0, List.of());
  }

  void write(Path file) throws IOException {
    PrivateFiles.write(file, new String(Nodes.encode(this), StandardCharsets.UTF_8));
  }

  Optional<Entry> find(String id) {
    return entries.stream().filter(entry -> entry.id.equals(id)).findFirst();
  }

  MoveLedger with(Entry entry) {
    List<Entry> next = new ArrayList<>(entries);
    next.removeIf(old -> old.id.equals(entry.id));
    next.add(entry);
    return new MoveLedger(
        fleetId, term, next.subList(Math.max(0, next.size() - ENTRIES_KEPT), next.size()));
  }
}
