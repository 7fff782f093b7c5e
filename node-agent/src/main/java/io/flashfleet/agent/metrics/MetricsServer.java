package io.flashfleet.agent.metrics;

import com.google.common.base.Suppliers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import io.flashfleet.agent.admin.HostView;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.v1.ListBootCachesResponse;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.concurrent.Executors;
import java.util.function.Supplier;

/** Serves {@code /metrics} and {@code /health}. Nothing here changes the agent. */
public final class MetricsServer implements Closeable {
  private final HttpServer server;
  private final HostView view;
  private final Supplier<AgentMetrics> metrics;

  private MetricsServer(
      HttpServer server, HostView view, Supplier<ListBootCachesResponse> bootCaches) {
    this.server = server;
    this.view = view;
    this.metrics = Suppliers.memoize(() -> new AgentMetrics(view, bootCaches));
  }

  public static MetricsServer start(
      Endpoint.Tcp address, HostView view, Supplier<ListBootCachesResponse> bootCaches)
      throws IOException {
    HttpServer server;
    try {
      server = HttpServer.create(new InetSocketAddress(address.host(), address.port()), 0);
    } catch (IOException e) {
      throw new IOException(
          "cannot listen on %s (%s). Give --http another address."
              .formatted(address, e.getMessage()),
          e);
    }
    MetricsServer metrics = new MetricsServer(server, view, bootCaches);
    server.createContext("/", metrics::handle);
    // A thread for each request, so that a stalled client holds up no other.
    server.setExecutor(Executors.newVirtualThreadPerTaskExecutor());
    server.start();
    return metrics;
  }

  private void handle(HttpExchange exchange) throws IOException {
    try (exchange) {
      if (!exchange.getRequestMethod().matches("GET|HEAD")) {
        exchange.getResponseHeaders().set("Allow", "GET, HEAD");
        send(exchange, 405, "Use GET.\n");
        return;
      }
      switch (exchange.getRequestURI().getPath()) {
        case "/metrics" -> send(exchange, 200, metrics.get().scrape());
        case "/health" -> {
          List<String> problems = view.status().getProblemsList();
          // The problems name paths, and this port asks nobody who they are.
          String verdict = problems.isEmpty() ? "ok\n" : "Run 'flashfleet status' for the cause.\n";
          send(exchange, problems.isEmpty() ? 200 : 503, verdict);
        }
        default -> send(exchange, 404, "There are /metrics and /health.\n");
      }
    }
  }

  private static void send(HttpExchange exchange, int status, String text) throws IOException {
    byte[] body = text.getBytes(StandardCharsets.UTF_8);
    boolean headOnly = exchange.getRequestMethod().equals("HEAD");
    exchange.getResponseHeaders().set("Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    exchange.sendResponseHeaders(status, headOnly ? -1 : body.length);
    if (!headOnly) {
      exchange.getResponseBody().write(body);
    }
  }

  @Override
  public void close() {
    server.stop(0);
  }
}
