package io.flashfleet.coordinator.leader;

import static io.flashfleet.v1.FleetEvent.Kind.KIND_ADVICE;
import static io.flashfleet.v1.FleetEvent.Kind.KIND_EVACUATED;
import static io.flashfleet.v1.FleetEvent.Kind.KIND_MOVE_CANCELLED;
import static io.flashfleet.v1.FleetEvent.Kind.KIND_MOVE_DONE;
import static io.flashfleet.v1.FleetEvent.Kind.KIND_MOVE_FAILED;
import static io.flashfleet.v1.FleetEvent.Kind.KIND_MOVE_STARTED;
import static io.flashfleet.v1.FleetEvent.Kind.KIND_NOTHING_FITS;
import static io.flashfleet.v1.MoveOutcome.State.STATE_DONE;
import static io.flashfleet.v1.MoveOutcome.State.STATE_FAILED;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.registry.ZooKeeperSession;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.MoveOrder;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.LongStream;
import org.apache.zookeeper.KeeperException;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Leaders on a real ZooKeeper, stepped by hand over pretend hosts. */
class LeaderTest {
  private final PretendFleet fleet = new PretendFleet();
  private EmbeddedZooKeeper server;
  private ZooKeeperSession session;
  private Leader leader;
  private int term;

  @BeforeEach
  void start(@TempDir Path directory) throws IOException {
    ZooKeeperAccess access = ZooKeeperAccess.of(Security.insecure(), false);
    server = EmbeddedZooKeeper.start(directory, Endpoint.tcp("127.0.0.1:0"), access);
    session =
        new ZooKeeperSession(
            server.hosts(), access, FleetStore.ROOT, access.adminAcl(), Duration.ofSeconds(30));
  }

  @AfterEach
  void stop() {
    session.close();
    server.close();
  }

  @Test
  void movesOnlyAfterThreeOverloadedWindows() throws IOException {
    fleet.host("a", 45, 30, 20);
    fleet.host("b", 10);
    elect(true);
    pass(2);
    fleet.demandOf.put("a2", 15L);
    pass(1);
    fleet.demandOf.put("a2", 20L);
    pass(2);
    assertThat(fleet.orders).isEmpty();
    pass(1);
    assertThat(fleet.running()).extracting(MoveOrder::getVm).containsExactly("a0");

    pass(5);
    fleet.endRunning(STATE_DONE);
    leader.dispatch();
    assertThat(leader.plan(true).getMovesList()).as("before the reports show it").isEmpty();
    pass(5);
    assertThat(fleet.orders).hasSize(1);
    assertThat(events(KIND_MOVE_DONE)).containsExactly("Moved a0 from a to b");
  }

  @Test
  void advisesOnceAndMovesOnlyWhenAsked() throws IOException {
    fleet.host("a", 45, 50);
    fleet.host("b", 10);
    fleet.host("c", 95);
    elect(false);
    pass(8);
    assertThat(fleet.orders).isEmpty();
    assertThat(events(KIND_ADVICE)).singleElement().asString().contains("move a0 to b");
    assertThat(events(KIND_NOTHING_FITS)).singleElement().asString().startsWith("c stays at 95%");

    assertThat(leader.rebalance(false).getMovesCount()).isEqualTo(1);
    assertThat(leader.rebalance(false).getMovesCount()).isZero();
    pass(1);
    assertThat(fleet.running()).hasSize(1);
  }

  @Test
  void aNewLeaderResumesThePlanAndTheOldOneStartsNothing() throws IOException {
    fleet.host("a", 30, 30, 30, 30, 30);
    fleet.host("b");
    elect(true);
    pass(3);
    MoveOrder first = fleet.running().getFirst();
    Leader deposed = leader;
    fleet.endRunning(STATE_DONE);
    fleet.endWindow();

    session.call(client -> client.delete().forPath(FleetStore.ROOT + "/leader-1"));
    assertThatThrownBy(deposed::dispatch).hasCauseInstanceOf(KeeperException.NoNodeException.class);
    assertThatThrownBy(deposed::dispatch).isInstanceOf(IOException.class);
    assertThatThrownBy(() -> deposed.setPin("a1", true)).isInstanceOf(IOException.class);
    assertThat(fleet.orders).hasSize(1);

    elect(false);
    pass(1);
    fleet.endRunning(STATE_DONE);
    pass(3);
    assertThat(fleet.orders).hasSize(2);
    assertThat(fleet.orders.get(first.getId()).getTerm()).isEqualTo(2);
    assertThat(events(KIND_MOVE_STARTED)).hasSize(2);
    assertThat(events(KIND_MOVE_DONE)).hasSize(2);
  }

  @Test
  void failuresBackOffForLongerEachTimeAcrossLeaders() throws IOException {
    fleet.host("a", 45, 50);
    fleet.host("b");
    elect(true);
    pass(3);
    List<Integer> windowsWaited = new ArrayList<>();
    for (int failure = 0; failure < 3; failure++) {
      fleet.endRunning(STATE_FAILED);
      leader.dispatch();
      elect(true);
      int windows = 0;
      for (; fleet.running().isEmpty() && windows < 99; windows++) {
        pass(1);
      }
      windowsWaited.add(windows);
    }
    assertThat(windowsWaited).containsExactly(5, 10, 20);
  }

  @Test
  void aVmThatOverloadsItsNewHostWaitsOutItsCoolDown() throws IOException {
    fleet.host("a", 40, 55);
    fleet.host("b", 40);
    elect(true);
    fleet.endWindow();
    leader.setPin("b0", true);
    pass(2);
    fleet.endRunning(STATE_DONE);
    pass(1);
    fleet.demandOf.putAll(Map.of("a1", 1L, "a0", 55L));
    pass(49);
    assertThat(fleet.orders).hasSize(1);
    pass(1);
    assertThat(fleet.running()).extracting(MoveOrder::getVm).containsExactly("a0");
  }

  @Test
  void movesAreLimitedAndAQueuedOneIsCheckedAgain() throws IOException {
    for (String name : List.of("a", "b", "c")) {
      fleet.host(name, 45, 50);
      fleet.host(name + "-spare");
    }
    elect(false);
    pass(3);
    FleetMove last = leader.rebalance(false).getMoves(2);
    pass(2);
    assertThat(fleet.running()).hasSize(2);

    leader.setRule(last.getTo(), FleetHost.Rule.RULE_CORDONED);
    fleet.endRunning(STATE_DONE);
    pass(2);
    assertThat(fleet.orders).hasSize(2);
    assertThat(events(KIND_MOVE_CANCELLED)).singleElement().asString().endsWith("takes VMs");
  }

  @Test
  void anEvacuationWaitsForAPinAndEndsInACordon() throws IOException {
    fleet.host("a", 10, 0);
    fleet.host("b");
    elect(false);
    pass(2);
    leader.setPin("a1", true);
    leader.setRule("a", FleetHost.Rule.RULE_EVACUATING);
    elect(false);
    settle();
    assertThat(fleet.hostOf).isEqualTo(Map.of("a0", "b", "a1", "a"));
    assertThat(events(KIND_NOTHING_FITS)).singleElement().asString().endsWith("a1 is pinned");

    leader.setPin("a1", false);
    settle();
    assertThat(events(KIND_EVACUATED)).hasSize(1);
    assertThat(leader.status(List.of(), false).getHosts(0).getRule())
        .isEqualTo(FleetHost.Rule.RULE_CORDONED);
  }

  @Test
  void aMoveWhoseSourceFallsSilentFailsAfterItsTimeout() throws IOException {
    fleet.host("a", 45, 50);
    fleet.host("b");
    elect(true);
    pass(3);
    fleet.hosts.remove("a");
    pass(20);
    assertThat(events(KIND_MOVE_FAILED)).isEmpty();
    pass(1);
    assertThat(events(KIND_MOVE_FAILED)).singleElement().asString().endsWith("does not answer");
  }

  @Test
  void onlyTheLatestThousandEventsAreKept() throws IOException {
    elect(false);
    for (int i = 0; i < 1002; i++) {
      leader.setRule("a", i % 2 == 0 ? FleetHost.Rule.RULE_CORDONED : FleetHost.Rule.RULE_OPEN);
    }
    elect(false);
    assertThat(leader.events(0))
        .extracting(FleetEvent::getId)
        .isEqualTo(LongStream.rangeClosed(5, 1004).boxed().toList());
  }

  private void elect(boolean automatic) throws IOException {
    String node = FleetStore.ROOT + "/leader-" + ++term;
    session.call(client -> client.create().forPath(node));
    var store = new FleetStore(session, node, () -> fleet.now);
    leader = new Leader(store, "coordinator", term, fleet.surroundings(automatic));
  }

  private void pass(int windows) throws IOException {
    for (int i = 0; i < windows; i++) {
      fleet.endWindow();
      leader.review();
      leader.dispatch();
    }
  }

  private void settle() throws IOException {
    for (int i = 0; i < 4; i++) {
      pass(1);
      fleet.endRunning(STATE_DONE);
    }
  }

  private List<String> events(FleetEvent.Kind kind) throws IOException {
    return leader.events(0).stream()
        .filter(event -> event.getKind() == kind)
        .map(FleetEvent::getMessage)
        .toList();
  }
}
