package io.flashfleet.agent.fleet;

import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.ReportResponse;
import io.flashfleet.v1.ReportsGrpc;
import io.grpc.stub.StreamObserver;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Sends this host's figures to every coordinator, as often as they ask. */
public final class Reporter implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Reporter.class);
  private static final long SEARCH_MS = 500;
  private static final Duration DEADLINE = Duration.ofSeconds(10);

  private final LocalHost host;
  private final Supplier<List<String>> coordinators;
  private final Channels channels;
  private final Set<String> inFlight = ConcurrentHashMap.newKeySet();
  private final Set<String> failing = ConcurrentHashMap.newKeySet();
  private final CountDownLatch closed = new CountDownLatch(1);
  private volatile long intervalMs = SEARCH_MS;

  private Reporter(LocalHost host, Supplier<List<String>> coordinators, Channels channels) {
    this.host = host;
    this.coordinators = coordinators;
    this.channels = channels;
  }

  /** {@code coordinators} gives their addresses without blocking. */
  public static Reporter start(
      LocalHost host, Supplier<List<String>> coordinators, Channels channels) {
    var reporter = new Reporter(host, coordinators, channels);
    Thread.ofPlatform().name("fleet-report").daemon().start(reporter::run);
    return reporter;
  }

  private void run() {
    try {
      do {
        sendToAll();
      } while (!closed.await(intervalMs, TimeUnit.MILLISECONDS));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }

  private void sendToAll() {
    try {
      List<String> addresses = coordinators.get();
      if (!addresses.isEmpty()) {
        HostReport report = host.report();
        addresses.forEach(address -> send(address, report));
      }
      failing.remove("anyone");
    } catch (IOException | RuntimeException e) {
      warnOnce("anyone", e);
    }
  }

  /** A slow coordinator misses reports rather than queueing them, and delays no other. */
  private void send(String address, HostReport report) {
    ReportsGrpc.ReportsStub coordinator =
        ReportsGrpc.newStub(channels.to(Endpoint.tcp(address))).withDeadlineAfter(DEADLINE);
    if (!inFlight.add(address)) {
      return;
    }
    coordinator.report(
        report,
        new StreamObserver<>() {
          @Override
          public void onNext(ReportResponse response) {
            intervalMs = Math.clamp(response.getIntervalMs(), 100, 3_600_000);
          }

          @Override
          public void onError(Throwable failure) {
            inFlight.remove(address);
            warnOnce(address, failure);
          }

          @Override
          public void onCompleted() {
            inFlight.remove(address);
            failing.remove(address);
          }
        });
  }

  private void warnOnce(String address, Throwable failure) {
    if (failing.add(address) && closed.getCount() > 0) {
      LOG.warn("Cannot report to {}, and will keep trying: {}", address, failure.getMessage());
    }
  }

  @Override
  public void close() {
    closed.countDown();
  }
}
