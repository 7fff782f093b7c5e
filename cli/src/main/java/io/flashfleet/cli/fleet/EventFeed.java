package io.flashfleet.cli.fleet;

import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.ListEventsRequest;
import java.time.Duration;
import java.util.List;

/** Reads the fleet's events in order, each once. */
final class EventFeed {
  private static final Duration POLL = Duration.ofMillis(500);

  private final FleetGrpc.FleetBlockingStub fleet;
  private long lastId;

  EventFeed(FleetGrpc.FleetBlockingStub fleet) {
    this.fleet = fleet;
  }

  /** Returns the events since the last call. */
  List<FleetEvent> read() {
    List<FleetEvent> events =
        fleet.listEvents(ListEventsRequest.newBuilder().setAfter(lastId).build()).getEventsList();
    if (!events.isEmpty()) {
      lastId = events.getLast().getId();
    }
    return events;
  }

  /** Waits a moment, then returns what is new, which may be nothing. */
  List<FleetEvent> poll() throws InterruptedException {
    Thread.sleep(POLL);
    return read();
  }
}
