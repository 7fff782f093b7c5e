package io.flashfleet.migration.state;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.migration.state.ClaimState.Clean;
import io.flashfleet.migration.state.ClaimState.Dirty;
import io.flashfleet.migration.state.ClaimState.Lifted;
import io.flashfleet.migration.state.ClaimState.TakingOver;
import java.io.IOException;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.Test;

class ClaimStateTest {
  private static final List<ClaimState> STATES =
      List.of(
          new Clean(),
          new Dirty(),
          new TakingOver("b", false),
          new TakingOver("b", true),
          new Lifted());

  @Test
  void everyStateFollowsEveryOtherAndIsStoredInTheFieldsThatEarlierReleasesRead()
      throws IOException {
    Claim forced = new Claim("vm", new UUID(1, 1), "a", 3, false, false, true);
    for (ClaimState from : STATES) {
      for (ClaimState to : STATES) {
        Claim claim =
            VersionedJson.decode(
                VersionedJson.encode(forced.in(from).in(to)), Claim.class, "a claim");

        assertThat(claim.state()).isEqualTo(to);
        assertThat(claim.dirty())
            .isEqualTo(to instanceof Dirty || to instanceof TakingOver)
            .isEqualTo(to.isDirty());
        assertThat(claim.lifted()).isEqualTo(to instanceof Lifted);
        assertThat(claim.forced()).isTrue();
      }
    }
  }
}
