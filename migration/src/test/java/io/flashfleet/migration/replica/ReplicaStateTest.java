package io.flashfleet.migration.replica;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.migration.replica.ReplicaState.Damaged;
import io.flashfleet.migration.replica.ReplicaState.Freed;
import io.flashfleet.migration.replica.ReplicaState.Idle;
import io.flashfleet.migration.replica.ReplicaState.Receiving;
import io.flashfleet.storage.StorageException;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** Every pair of a held replica's state and an event. */
class ReplicaStateTest {
  private static final String ENDED = "NOT_FOUND: the replica's session has ended";
  private static final String GONE = "NOT_FOUND: it does not have the replica";
  private static final String BAD = "IO: a block of the replica is bad on its flash";
  private static final Idle IDLE = new Idle();
  private static final Receiving OPEN = new Receiving(7, 3);
  private static final Receiving NEW = new Receiving(8, 0);
  private static final Freed FREED = new Freed();

  private interface Event {
    ReplicaState applyTo(ReplicaState state) throws StorageException;
  }

  private static final List<Event> EVENTS =
      List.of(
          state -> state.startSession(8),
          state -> state.receive(7, 4),
          // A repeated shipment, one that follows a gap, and one from another session.
          state -> state.receive(7, 3),
          state -> state.receive(7, 5),
          state -> state.receive(6, 4),
          ReplicaState::findBadBlock);

  /** For each state, the next state or the error, in the order of {@link #EVENTS}. */
  private static final Map<ReplicaState, List<Object>> OUTCOMES =
      Map.of(
          IDLE,
          List.of(NEW, ENDED, ENDED, ENDED, ENDED, new Damaged(IDLE)),
          OPEN,
          List.of(NEW, new Receiving(7, 4), ENDED, ENDED, ENDED, new Damaged(OPEN)),
          new Damaged(IDLE),
          List.of(new Damaged(NEW), ENDED, ENDED, ENDED, ENDED, new Damaged(IDLE)),
          new Damaged(OPEN),
          List.of(new Damaged(NEW), BAD, ENDED, ENDED, ENDED, new Damaged(OPEN)),
          FREED,
          List.of(GONE, GONE, GONE, GONE, GONE, FREED));

  @Test
  void eachEventLeadsFromEachStateWhereTheTableSays() {
    OUTCOMES.forEach(
        (state, expected) ->
            assertThat(EVENTS.stream().map(event -> outcome(state, event)))
                .as("from %s", state)
                .containsExactlyElementsOf(expected));
  }

  @Test
  void theTableHasEveryKindOfState() {
    assertThat(OUTCOMES.keySet().stream().<Class<?>>map(Object::getClass))
        .hasSameElementsAs(
            Stream.of(ReplicaState.class.getDeclaredClasses()).filter(Class::isRecord).toList());
  }

  private static Object outcome(ReplicaState state, Event event) {
    try {
      return event.applyTo(state);
    } catch (StorageException e) {
      return e.kind() + ": " + e.getMessage();
    }
  }
}
