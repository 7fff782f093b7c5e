package io.flashfleet.coordinator.dashboard;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.Resources;
import com.sun.net.httpserver.Headers;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpHandler;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.migration.transport.Http;
import io.flashfleet.v1.FleetPlan;
import io.flashfleet.v1.FleetStatus;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.nio.file.Path;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;

/** Answers browsers, behind {@link Http#serve}. */
public final class Dashboard implements HttpHandler {
  private static final String REFRESH_SECONDS = "5";
  private static final String POLICY =
      "default-src 'none'; style-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

  /** The leader computes a plan for each page, so this limit keeps viewers from slowing it down. */
  private static final int MAX_PAGES_AT_ONCE = 4;

  /** The part of a page that comes from the leader. The rest comes from the agents' reports. */
  public record Briefing(FleetStatus status, FleetPlan plan) {}

  /** Asks the leader, wherever it is. */
  @FunctionalInterface
  public interface Source {
    Briefing ask() throws IOException;
  }

  private final Source leader;
  private final FleetView view;
  private final Access access;
  private final String style;
  private final Semaphore drawing = new Semaphore(MAX_PAGES_AT_ONCE);

  /** Without a password file, the dashboard answers only browsers on this machine. */
  public Dashboard(Source leader, FleetView view, @Nullable Path passwordFile) throws IOException {
    this.leader = leader;
    this.view = view;
    access = new Access(passwordFile);
    style = Resources.toString(Resources.getResource(Dashboard.class, "dashboard.css"), UTF_8);
  }

  @Override
  public void handle(HttpExchange exchange) throws IOException {
    String path = exchange.getRequestURI().getPath();
    if (!access.admits(exchange.getRemoteAddress().getAddress(), exchange.getRequestHeaders())) {
      refuse(exchange);
    } else if (path.equals("/dashboard.css")) {
      send(exchange, 200, "text/css", style);
    } else if (path.equals("/")) {
      draw(exchange, Query.parse(exchange.getRequestURI().getRawQuery()));
    } else {
      send(exchange, 404, Http.TEXT, "The pages here are / and /metrics.\n");
    }
  }

  private void refuse(HttpExchange exchange) throws IOException {
    if (access.hasPassword()) {
      String challenge = "Basic realm=\"Flashfleet\", charset=\"UTF-8\"";
      exchange.getResponseHeaders().set("WWW-Authenticate", challenge);
      send(exchange, 401, Http.TEXT, "Give the dashboard's password, with any user name.\n");
    } else {
      send(
          exchange,
          403,
          Http.TEXT,
          "Open the dashboard as localhost on the coordinator's machine, or start the coordinator with --dashboard-password-file.\n");
    }
  }

  private void draw(HttpExchange exchange, Query query) throws IOException {
    if (!query.isPaused()) {
      exchange.getResponseHeaders().set("Refresh", REFRESH_SECONDS);
    }
    int status = 503;
    Html page = Page.failure("too many pages are being drawn at once");
    if (drawing.tryAcquire()) {
      try {
        page = new Page(leader.ask(), view, query).draw();
        status = 200;
      } catch (IOException | StatusRuntimeException e) {
        page = Page.failure(String.valueOf(e.getMessage()));
      } finally {
        drawing.release();
      }
    }
    send(exchange, status, "text/html", page.markup());
  }

  private static void send(HttpExchange exchange, int status, String type, String text)
      throws IOException {
    Headers headers = exchange.getResponseHeaders();
    headers.set("Content-Security-Policy", POLICY);
    headers.set("X-Content-Type-Options", "nosniff");
    headers.set("Cache-Control", "no-store");
    Http.send(exchange, status, type, text);
  }
}
