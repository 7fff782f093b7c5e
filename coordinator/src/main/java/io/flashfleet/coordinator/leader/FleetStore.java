package io.flashfleet.coordinator.leader;

import io.flashfleet.migration.registry.Nodes;
import io.flashfleet.migration.registry.ZooKeeperSession;
import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetHost;
import java.io.IOException;
import java.time.InstantSource;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.UnaryOperator;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.api.transaction.CuratorOp;
import org.apache.zookeeper.data.Stat;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One leader's access to the stored decisions.
 *
 * <pre>
 * /flashfleet-coordinator/election/…   Curator's leader latch
 * /flashfleet-coordinator/agenda       the plan in force, its progress, cool-downs and back-offs
 * /flashfleet-coordinator/rules/HOST   cordoned or evacuating
 * /flashfleet-coordinator/pins/VM
 * /flashfleet-coordinator/events/ID    the latest thousand
 * </pre>
 *
 * Each change is one transaction with its event, and succeeds only while this leader's election
 * node exists. That is what stops a deposed leader, whatever it believes.
 */
final class FleetStore {
  static final String ROOT = "/flashfleet-coordinator";
  private static final Logger LOG = LoggerFactory.getLogger(FleetStore.class);
  private static final String AGENDA = ROOT + "/agenda";
  private static final String RULES = ROOT + "/rules";
  private static final String PINS = ROOT + "/pins";
  private static final String EVENTS = ROOT + "/events";
  private static final int EVENTS_KEPT = 1000;
  private static final int MAX_MESSAGE_LENGTH = 2000;

  private record StoredRule(FleetHost.Rule rule) {}

  private record StoredPin() {}

  /** An event. Its kind is stored as a number, so an older leader can read kinds added later. */
  private record StoredEvent(
      long id, long timeMs, int kind, String subject, String message, @Nullable String moveId) {
    FleetEvent toMessage() {
      FleetEvent.Builder event = FleetEvent.newBuilder().setId(id).setTimeMs(timeMs);
      Optional.ofNullable(moveId).ifPresent(event::setMoveId);
      return event.setKindValue(kind).setSubject(subject).setMessage(message).build();
    }
  }

  private record Loaded(Decisions decisions, int agendaVersion) {}

  private final ZooKeeperSession session;
  private final String electionNode;
  private final InstantSource clock;

  /** What ZooKeeper holds. Null if it must be read again, as after a write of unknown outcome. */
  private volatile @Nullable Loaded loaded;

  FleetStore(ZooKeeperSession session, String electionNode, InstantSource clock) {
    this.session = session;
    this.electionNode = electionNode;
    this.clock = clock;
  }

  static FleetEvent.Builder event(FleetEvent.Kind kind, String subject, String message) {
    return FleetEvent.newBuilder()
        .setKind(kind)
        .setSubject(subject)
        .setMessage(message.substring(0, Math.min(message.length(), MAX_MESSAGE_LENGTH)));
  }

  Decisions decisions() throws IOException {
    return (loaded instanceof Loaded known ? known : load()).decisions;
  }

  void record(FleetEvent.Builder event) throws IOException {
    change(agenda -> agenda, event);
  }

  synchronized void change(UnaryOperator<Agenda> change, FleetEvent.Builder event)
      throws IOException {
    Decisions now = decisions();
    commit(
        new Decisions(change.apply(now.agenda()), now.rules(), now.pins(), now.events()),
        event,
        _ -> List.of());
  }

  synchronized void setRule(String host, FleetHost.Rule rule, FleetEvent.Builder event)
      throws IOException {
    Decisions now = decisions();
    if (now.ruleOf(host) == rule) {
      return;
    }
    Map<String, FleetHost.Rule> rules = new HashMap<>(now.rules());
    boolean open = rule == FleetHost.Rule.RULE_OPEN;
    boolean existed = (open ? rules.remove(host) : rules.put(host, rule)) != null;
    commit(
        new Decisions(now.agenda(), rules, now.pins(), now.events()),
        event,
        replace(Nodes.path(RULES, host), existed, open ? null : new StoredRule(rule)));
  }

  synchronized void setPin(String vm, boolean pinned, FleetEvent.Builder event) throws IOException {
    Decisions now = decisions();
    Set<String> pins = new HashSet<>(now.pins());
    if (pinned ? pins.add(vm) : pins.remove(vm)) {
      commit(
          new Decisions(now.agenda(), now.rules(), pins, now.events()),
          event,
          replace(Nodes.path(PINS, vm), !pinned, pinned ? new StoredPin() : null));
    }
  }

  private static ZooKeeperSession.Call<List<CuratorOp>> replace(
      String path, boolean existed, @Nullable Record value) {
    return client -> {
      List<CuratorOp> steps = new ArrayList<>();
      if (existed) {
        steps.add(client.transactionOp().delete().forPath(path));
      }
      if (value != null) {
        steps.add(client.transactionOp().create().forPath(path, Nodes.encode(value)));
      }
      return steps;
    };
  }

  private void commit(
      Decisions next, FleetEvent.Builder event, ZooKeeperSession.Call<List<CuratorOp>> moreSteps)
      throws IOException {
    int version = load().agendaVersion;
    Agenda agenda = next.agenda().withLastEventId(next.agenda().lastEventId() + 1);
    var stored =
        new StoredEvent(
            agenda.lastEventId(),
            clock.millis(),
            event.getKindValue(),
            event.getSubject(),
            event.getMessage(),
            event.hasMoveId() ? event.getMoveId() : null);
    List<FleetEvent> events = new ArrayList<>(next.events());
    events.add(stored.toMessage());
    long expiredId = events.size() > EVENTS_KEPT ? events.removeFirst().getId() : 0;
    try {
      session.call(
          client -> {
            List<CuratorOp> steps = new ArrayList<>(moreSteps.on(client));
            steps.add(client.transactionOp().check().forPath(electionNode));
            byte[] encoded = Nodes.encode(agenda);
            steps.add(
                client.transactionOp().setData().withVersion(version).forPath(AGENDA, encoded));
            steps.addAll(replace(EVENTS + "/" + stored.id, false, stored).on(client));
            steps.addAll(replace(EVENTS + "/" + expiredId, expiredId > 0, null).on(client));
            return client.transaction().forOperations(steps);
          });
    } catch (IOException e) {
      loaded = null;
      throw e;
    }
    loaded = new Loaded(new Decisions(agenda, next.rules(), next.pins(), events), version + 1);
    LOG.info("{}", event.getMessage());
  }

  private synchronized Loaded load() throws IOException {
    Loaded known = loaded;
    if (known == null) {
      known = session.call(FleetStore::read);
      loaded = known;
    }
    return known;
  }

  private static Loaded read(CuratorFramework client) throws Exception {
    client.getZookeeperClient().getZooKeeper().sync(ROOT, null, null);
    if (client.checkExists().forPath(AGENDA) == null) {
      client
          .transaction()
          .forOperations(
              client.transactionOp().create().forPath(RULES),
              client.transactionOp().create().forPath(PINS),
              client.transactionOp().create().forPath(EVENTS),
              client.transactionOp().create().forPath(AGENDA, Nodes.encode(Agenda.ofNewFleet())));
    }
    var stat = new Stat();
    Agenda agenda = read(client, AGENDA, stat, Agenda.class);
    Map<String, FleetHost.Rule> rules = new HashMap<>();
    for (String child : client.getChildren().forPath(RULES)) {
      rules.put(
          Nodes.name(child), read(client, RULES + "/" + child, new Stat(), StoredRule.class).rule);
    }
    Set<String> pins = new HashSet<>();
    client.getChildren().forPath(PINS).forEach(child -> pins.add(Nodes.name(child)));
    List<FleetEvent> events = new ArrayList<>();
    for (String child : client.getChildren().forPath(EVENTS)) {
      events.add(read(client, EVENTS + "/" + child, new Stat(), StoredEvent.class).toMessage());
    }
    events.sort(Comparator.comparingLong(FleetEvent::getId));
    return new Loaded(new Decisions(agenda, rules, pins, events), stat.getVersion());
  }

  private static <T extends Record> T read(
      CuratorFramework client, String path, Stat stat, Class<T> type) throws Exception {
    byte[] data = client.getData().storingStatIn(stat).forPath(path);
    return Nodes.decode("ZooKeeper node " + path, data, type);
  }
}
