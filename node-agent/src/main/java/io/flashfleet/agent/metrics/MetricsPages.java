package io.flashfleet.agent.metrics;

import com.google.common.base.Suppliers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpHandler;
import io.flashfleet.agent.admin.HostView;
import io.flashfleet.migration.transport.Http;
import io.flashfleet.v1.ListBootCachesResponse;
import java.io.IOException;
import java.util.function.Supplier;

/** An agent's {@code /metrics} and {@code /health}. */
public final class MetricsPages implements HttpHandler {
  private final HostView view;
  private final Supplier<AgentMetrics> metrics;

  public MetricsPages(HostView view, Supplier<ListBootCachesResponse> bootCaches) {
    this.view = view;
    this.metrics = Suppliers.memoize(() -> new AgentMetrics(view, bootCaches));
  }

  @Override
  public void handle(HttpExchange exchange) throws IOException {
    switch (exchange.getRequestURI().getPath()) {
      case "/metrics" -> Http.send(exchange, 200, Http.METRICS, metrics.get().scrape());
      case "/health" -> {
        boolean isWell = view.status().getProblemsCount() == 0;
        // The problems are left out: they name paths, and this port has no authentication.
        String verdict = isWell ? "ok\n" : "Run 'flashfleet status' for the cause.\n";
        Http.send(exchange, isWell ? 200 : 503, Http.TEXT, verdict);
      }
      default -> Http.send(exchange, 404, Http.TEXT, "There are /metrics and /health.\n");
    }
  }
}
