package io.flashfleet.migration.ownership;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIllegalStateException;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.junit.jupiter.params.provider.Arguments.arguments;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.ownership.OwnershipEvent.Attach;
import io.flashfleet.migration.ownership.OwnershipEvent.CancelOffer;
import io.flashfleet.migration.ownership.OwnershipEvent.Detach;
import io.flashfleet.migration.ownership.OwnershipEvent.Expect;
import io.flashfleet.migration.ownership.OwnershipEvent.Forget;
import io.flashfleet.migration.ownership.OwnershipEvent.Grant;
import io.flashfleet.migration.ownership.OwnershipEvent.Granted;
import io.flashfleet.migration.ownership.OwnershipEvent.Offer;
import io.flashfleet.migration.ownership.OwnershipEvent.OfferGone;
import io.flashfleet.migration.ownership.OwnershipEvent.Recover;
import io.flashfleet.migration.ownership.OwnershipEvent.Release;
import io.flashfleet.migration.ownership.OwnershipEvent.Resume;
import io.flashfleet.migration.ownership.OwnershipEvent.SetRate;
import io.flashfleet.migration.ownership.OwnershipEvent.Superseded;
import io.flashfleet.migration.ownership.OwnershipEvent.TakeOver;
import io.flashfleet.migration.ownership.OwnershipEvent.Withdraw;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Detached;
import io.flashfleet.migration.ownership.OwnershipState.Expecting;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.OwnershipState.Withdrawing;
import io.flashfleet.migration.ownership.StoredDisk.FrozenLayer;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.MethodSource;

/** Every pair of state and event, at the right epoch and at a wrong one. */
class OwnershipTransitionsTest {
  private static final long EPOCH = 5;
  private static final UUID ID = new UUID(1, 1);
  private static final UUID FLASH = new UUID(2, 2);
  private static final AgentAddress PEER = new AgentAddress("b", "b:1");
  private static final DiskSpec SPEC =
      new DiskSpec("vm", "/vm", ImageFormat.RAW, DiskOptions.DEFAULTS);
  private static final MoveAttempt MOVE = move("m", EPOCH);
  private static final FrozenLayer FROZEN = new FrozenLayer(move("old", 2), ID, FLASH, true, false);

  /** The columns of {@link #TABLE}. A star means released, and a plus a frozen layer. */
  private static final Map<String, StoredDisk> STATES = new LinkedHashMap<>();

  static {
    STATES.put("none", null);
    STATES.put("own5", disk(new Owning(false), EPOCH));
    STATES.put("own5*", disk(new Owning(true), EPOCH));
    STATES.put("off5", disk(new Offering(MOVE, false), EPOCH));
    STATES.put("off5*", disk(new Offering(MOVE, true), EPOCH));
    STATES.put("exp6", disk(new Expecting(MOVE), EPOCH + 1));
    STATES.put("exp6+", disk(new Expecting(MOVE), EPOCH + 1, FROZEN));
    STATES.put("wit6", disk(new Withdrawing(MOVE), EPOCH + 1));
    STATES.put("away5", disk(new Away(PEER), EPOCH));
    STATES.put("away5+", disk(new Away(PEER), EPOCH, FROZEN));
    STATES.put("det5", disk(new Detached(), EPOCH));
  }

  /**
   * The state and epoch that follow. A dash is an event that the state rules out, and an
   * exclamation mark one that already fails for its epoch.
   */
  private static final String TABLE =
      """
      .           none own5   own5*  off5   off5*  exp6 exp6+  wit6  away5 away5+ det5
      Attach      own9 -      -      -      -      -    -      -     own9  -      own9
      TakeOver    own9 own9   own9   own9   own9   own9 own9   own9  own9  own9   own9
      Release     -    own5*  own5*  off5*  off5*  -    -      -     -     -      -
      Resume      -    own5   own5   -      -      -    -      -     -     -      -
      Offer       -    off5   off5   -      -      !    !      !     -     -      -
      CancelOffer -    -      -      own5   own5*  -    -      -     -     -      -
      Grant       -    -      -      away6+ away6+ -    -      -     -     -      -
      Expect      exp6 -      -      -      -      !    !      !     exp6  exp6+  exp6
      SetRate     -    -      -      -      -      exp6 exp6+  -     -     -      -
      Withdraw    -    -      -      -      -      wit6 wit6+  wit6  -     -      -
      Granted     -    -      -      -      -      own6 own6+  own6* -     -      -
      OfferGone   -    -      -      -      -      none away5+ none  -     -      -
      Recover     -    own5   own5*  off5   off5*  !    !      !     -     -      -
      Detach      -    det5   det5   det5   det5   -    -      -     -     -      det5
      Superseded  -    none   none   none   none   none none   none  none  none   none
      Forget      none -      -      -      -      none none   none  none  none   none
      """;

  private static MoveAttempt move(String id, long epoch) {
    return new MoveAttempt(id, "vm", epoch, PEER, Strategy.DIRTY, 0);
  }

  private static StoredDisk disk(OwnershipState state, long epoch, FrozenLayer... frozen) {
    return new StoredDisk(SPEC, ID, 512, epoch, state, FLASH, true, null, List.of(frozen));
  }

  /** Every event. Those that start an attachment are at {@code later}. */
  private static List<OwnershipEvent> events(MoveAttempt move, long later) {
    Attach attach = new Attach(SPEC, new UUID(3, 3), 512, later, FLASH);
    return List.of(
        attach,
        new TakeOver(attach),
        new Release(),
        new Resume(),
        new Offer(move),
        new CancelOffer(move),
        new Grant(move, true),
        new Expect(move, SPEC, ID, 512, FLASH),
        new SetRate(move),
        new Withdraw(move),
        new Granted(move, SPEC, 512, FLASH, true),
        new OfferGone(move),
        new Recover(move.epoch()),
        new Detach(),
        new Superseded(later),
        new Forget());
  }

  private static String describe(StoredDisk disk) {
    if (disk == null) {
      return "none";
    }
    String name =
        switch (disk.state()) {
          case Owning _ -> "own";
          case Offering _ -> "off";
          case Expecting _ -> "exp";
          case Withdrawing _ -> "wit";
          case Away _ -> "away";
          case Detached _ -> "det";
        };
    boolean isReleased = disk.state() instanceof OwnershipState.Owner owner && owner.released();
    return name
        + disk.epoch()
        + (isReleased ? "*" : "")
        + (disk.frozenLayers().isEmpty() ? "" : "+");
  }

  static Stream<Arguments> pairs() {
    List<List<String>> rows = TABLE.lines().map(line -> List.of(line.split(" +"))).toList();
    return STATES.keySet().stream()
        .flatMap(
            state ->
                rows.stream()
                    .skip(1)
                    .map(
                        row ->
                            arguments(
                                state, row.getFirst(), row.get(rows.getFirst().indexOf(state)))));
  }

  private static OwnershipEvent named(String name, List<OwnershipEvent> events) {
    return events.stream()
        .filter(e -> e.getClass().getSimpleName().equals(name))
        .findFirst()
        .orElseThrow();
  }

  @Test
  void theTableLeavesOutNoStateAndNoEvent() {
    assertThat(pairs().map(pair -> pair.get()[1]).distinct())
        .containsExactlyInAnyOrder(
            Stream.of(OwnershipEvent.class.getPermittedSubclasses())
                .map(Class::getSimpleName)
                .toArray());
    STATES.forEach((name, disk) -> assertThat(describe(disk)).isEqualTo(name));
  }

  @ParameterizedTest(name = "{0} and {1} give {2}")
  @MethodSource("pairs")
  void followsTheTable(String state, String name, String next) throws StorageException {
    StoredDisk disk = STATES.get(state);
    OwnershipEvent event = named(name, events(MOVE, 9));
    switch (next) {
      case "-" ->
          assertThatIllegalStateException()
              .isThrownBy(() -> OwnershipTransitions.apply(disk, event));
      case "!" -> assertWrongEpoch(disk, event);
      default -> assertThat(describe(OwnershipTransitions.apply(disk, event))).isEqualTo(next);
    }
  }

  static Stream<Arguments> pairsWithAnEpoch() {
    List<String> without = List.of("Release", "Resume", "Detach", "Forget");
    return pairs()
        .map(Arguments::get)
        .filter(p -> !p[0].equals("none") && !without.contains(p[1]) && !p[2].equals("-"))
        .map(p -> arguments(p[0], p[1]));
  }

  @ParameterizedTest(name = "{0} refuses {1}")
  @MethodSource("pairsWithAnEpoch")
  void refusesAnEarlierEpoch(String state, String name) {
    assertWrongEpoch(STATES.get(state), named(name, events(move("m", EPOCH - 1), EPOCH - 1)));
  }

  @Test
  void refusesAnotherMoveAtTheSameEpochAndAnEpochThatHasBeenUsed() {
    List<OwnershipEvent> events = events(move("other", EPOCH), EPOCH);
    Stream.of("Grant", "CancelOffer", "TakeOver")
        .forEach(name -> assertWrongEpoch(STATES.get("off5"), named(name, events)));
    Stream.of("Granted", "OfferGone", "Withdraw", "SetRate")
        .forEach(name -> assertWrongEpoch(STATES.get("exp6"), named(name, events)));
    assertWrongEpoch(STATES.get("det5"), named("Attach", events));
  }

  @Test
  void aGrantKeepsWhatItsRepeatNeeds() throws StorageException {
    StoredDisk borrowing = STATES.get("off5").withArrival(move("in", 4));

    StoredDisk away = OwnershipTransitions.apply(borrowing, new Grant(MOVE, true));

    assertThat(away.frozenLayers()).containsExactly(new FrozenLayer(MOVE, ID, FLASH, true, true));
    assertThat(away.layers()).contains(borrowing.layer());
    assertThat(away.arrival()).isNull();
  }

  private static void assertWrongEpoch(StoredDisk disk, OwnershipEvent event) {
    assertThatThrownBy(() -> OwnershipTransitions.apply(disk, event))
        .isInstanceOf(StorageException.class)
        .hasMessageContaining("another epoch or move");
  }
}
