package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.migration.SoakRun.Kind;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.stream.LongStream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** A seed decides every byte that is stored, sent or read, whatever faults strike. */
class ReplayTest extends ReplicaWorlds {
  @ParameterizedTest
  @EnumSource
  void aSeedReplaysExactly(Kind kind) throws IOException {
    for (SoakRun run : runsOf(kind, kind == Kind.HANDOVER ? 60 : 15)) {
      assertThat(digest(run)).as("%s", run).isEqualTo(digest(run));
    }
  }

  @ParameterizedTest
  @EnumSource
  void anotherSeedChangesWhatTheDigestCovers(Kind kind) throws IOException {
    List<SoakRun> runs = runsOf(kind, 2);
    Map<String, String> one = digest(runs.getFirst());
    Map<String, String> other = digest(runs.getLast());
    for (String part :
        List.of("flash of a", "flash of c", "state of a", "image", "messages", "guest")) {
      assertThat(one.get(part)).as(part).isNotNull().isNotEqualTo(other.get(part));
    }
  }

  private static List<SoakRun> runsOf(Kind kind, int count) {
    return LongStream.iterate(0, seed -> seed + 1)
        .mapToObj(SoakRun::new)
        .filter(run -> run.kind() == kind)
        .limit(count)
        .toList();
  }

  private static Map<String, String> digest(SoakRun run) throws IOException {
    return run.simulation().digest(run::armFaults);
  }
}
