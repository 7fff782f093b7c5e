package io.flashfleet.coordinator;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpHandler;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.coordinator.view.HostView;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Http;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.MultiGauge;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.binder.jvm.JvmMemoryMetrics;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.io.Closeable;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.BooleanSupplier;
import java.util.function.ToDoubleFunction;
import org.jspecify.annotations.Nullable;

/** The coordinator's meters, and the HTTP server for them and the dashboard. */
final class FleetMetrics implements Closeable {
  private final PrometheusMeterRegistry registry =
      new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
  private final Map<MultiGauge, ToDoubleFunction<HostView>> hostGauges = new HashMap<>();
  private final FleetView view;
  private @Nullable Closeable server;

  FleetMetrics(FleetView view, BooleanSupplier leads) {
    this.view = view;
    new JvmMemoryMetrics().bindTo(registry);
    Gauge.builder("flashfleet.coordinator.leader", () -> leads.getAsBoolean() ? 1 : 0)
        .description("1 on the coordinator that leads")
        .register(registry);
    for (String outcome : List.of("done", "failed", "cancelled")) {
      registry.counter("flashfleet.coordinator.moves", "outcome", outcome);
    }
    perHost("reporting", "1 while the host reports", host -> view.isReporting(host) ? 1 : 0);
    perHost("load", "Predicted demand over flash capacity", HostView::load);
    perHost("demand.bytes", "Predicted demand", HostView::demandBytes);
    perHost("capacity.bytes", "Flash capacity", host -> host.report().getCapacityBytes());
    perHost(
        "overloaded.windows", "Windows in a row over the threshold", HostView::overloadedWindows);
    perHost("vms", "VMs, and disks that no VM uses", host -> host.report().getVmsCount());
  }

  private void perHost(String name, String description, ToDoubleFunction<HostView> figure) {
    hostGauges.put(
        MultiGauge.builder("flashfleet.fleet.host." + name)
            .description(description)
            .register(registry),
        figure);
  }

  MeterRegistry registry() {
    return registry;
  }

  void serve(Endpoint.Tcp address, HttpHandler dashboard) throws IOException {
    server = Http.serve(address, exchange -> answer(exchange, dashboard));
  }

  private void answer(HttpExchange exchange, HttpHandler dashboard) throws IOException {
    if (exchange.getRequestURI().getPath().equals("/metrics")) {
      Http.send(exchange, 200, Http.METRICS, scrape());
    } else {
      dashboard.handle(exchange);
    }
  }

  private synchronized String scrape() {
    List<HostView> hosts = view.hosts();
    hostGauges.forEach(
        (gauge, figure) -> {
          List<MultiGauge.Row<?>> rows = new ArrayList<>();
          for (HostView host : hosts) {
            rows.add(MultiGauge.Row.of(Tags.of("host", host.name()), figure.applyAsDouble(host)));
          }
          gauge.register(rows, true);
        });
    return registry.scrape();
  }

  @Override
  public void close() throws IOException {
    if (server != null) {
      server.close();
    }
    registry.close();
  }
}
