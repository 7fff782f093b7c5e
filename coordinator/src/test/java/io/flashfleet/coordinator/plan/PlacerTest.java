package io.flashfleet.coordinator.plan;

import static io.flashfleet.coordinator.plan.PlannerTest.host;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.PlaceRequest;
import io.flashfleet.v1.PlaceResponse;
import java.util.List;
import java.util.Set;
import org.junit.jupiter.api.Test;

class PlacerTest {
  private static final List<HostLoad> FLEET =
      List.of(
          host("crowded", 100, 20, 20, 20, 10),
          host("light", 100, 5, 5, 5),
          host("sparse", 100, 50),
          new HostLoad("cordoned", 100, 9, FleetHost.Rule.RULE_CORDONED, true, List.of()),
          new HostLoad("no-memory", 100, 0, FleetHost.Rule.RULE_OPEN, true, List.of()));

  @Test
  void eachStrategyHasItsOwnOrder() {
    assertThat(place(PlaceRequest.Strategy.STRATEGY_LOAD, 5, Set.of()))
        .containsExactly("light", "light", "light", "light", "sparse");
    assertThat(place(PlaceRequest.Strategy.STRATEGY_PACKING, 3, Set.of()))
        .containsExactly("crowded", "crowded", "light");
    assertThat(place(PlaceRequest.Strategy.STRATEGY_STRIPING, 3, Set.of()))
        .containsExactly("sparse", "sparse", "light");
  }

  @Test
  void aWarmHostComesFirstUntilItIsFull() {
    assertThat(place(PlaceRequest.Strategy.STRATEGY_LOAD, 3, Set.of("crowded", "cordoned")))
        .containsExactly("crowded", "crowded", "light");
  }

  @Test
  void saysHowManyFit() {
    assertThatThrownBy(() -> place(PlaceRequest.Strategy.STRATEGY_LOAD, 14, Set.of()))
        .hasMessageStartingWith("only 13 fit");
  }

  private static List<String> place(PlaceRequest.Strategy strategy, int count, Set<String> warm) {
    PlaceRequest.Builder request =
        PlaceRequest.newBuilder().setDemandBytes(10).setMemoryBytes(1).setCount(count);
    return Placer.place(FLEET, Threshold.DEFAULT, warm, request.setStrategy(strategy).build())
        .getPlacementsList()
        .stream()
        .map(PlaceResponse.Placement::getHost)
        .toList();
  }
}
