package io.flashfleet.migration.replica;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.replica.MirrorState.Deposed;
import io.flashfleet.migration.replica.MirrorState.Dissolved;
import io.flashfleet.migration.replica.MirrorState.Durable;
import io.flashfleet.migration.replica.MirrorState.InDoubt;
import io.flashfleet.migration.replica.MirrorState.Owned;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageFormat;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.Test;

/** Every pair of a mirror's state and an event. */
class MirrorStateTest {
  private static final String REFUSED = "refused";
  private static final Roster OLD = roster(false);
  private static final Roster NEW = roster(true);
  private static final Durable DURABLE = new Durable(OLD);
  private static final InDoubt IN_DOUBT = new InDoubt(OLD);
  private static final Dissolved DISSOLVED = new Dissolved(OLD);

  private static final List<UnaryOperator<MirrorState>> EVENTS =
      List.of(
          MirrorState::beginChange,
          state -> state.finishWrite(NEW),
          MirrorState::finishDelete,
          MirrorState::seeTakeover);

  /** For each state, the next state in the order of {@link #EVENTS}. */
  private static final Map<Owned, List<Object>> OUTCOMES =
      Map.of(
          DURABLE, List.of(IN_DOUBT, REFUSED, REFUSED, new Deposed(DURABLE)),
          IN_DOUBT, List.of(IN_DOUBT, new Durable(NEW), DISSOLVED, new Deposed(IN_DOUBT)),
          DISSOLVED, List.of(REFUSED, REFUSED, REFUSED, new Deposed(DISSOLVED)));

  @Test
  void eachEventLeadsFromEachStateWhereTheTableSays() {
    OUTCOMES.forEach(
        (state, expected) -> assertThat(outcomes(state)).as("from %s", state).isEqualTo(expected));
  }

  @Test
  void aDeposedOwnerFollowsTheSameTableAndStaysDeposed() {
    OUTCOMES.forEach(
        (state, expected) ->
            assertThat(outcomes(new Deposed(state)))
                .as("from %s", state)
                .isEqualTo(
                    expected.stream()
                        .map(next -> next instanceof Owned owned ? new Deposed(owned) : next)
                        .toList()));
  }

  @Test
  void theTableHasEveryKindOfState() {
    assertThat(MirrorState.class.getPermittedSubclasses())
        .containsExactlyInAnyOrder(Owned.class, Deposed.class);
    assertThat(OUTCOMES.keySet().stream().<Class<?>>map(Object::getClass))
        .containsExactlyInAnyOrder(Owned.class.getPermittedSubclasses());
  }

  private static List<Object> outcomes(MirrorState state) {
    return EVENTS.stream().map(event -> outcome(state, event)).toList();
  }

  private static Object outcome(MirrorState state, UnaryOperator<MirrorState> event) {
    try {
      return event.apply(state);
    } catch (IllegalStateException e) {
      return REFUSED;
    }
  }

  private static Roster roster(boolean isImageComplete) {
    DiskSpec spec = new DiskSpec("vm", "image", ImageFormat.RAW, DiskOptions.DEFAULTS);
    return new Roster(new UUID(0, 1), 1, spec, List.of(), isImageComplete);
  }
}
