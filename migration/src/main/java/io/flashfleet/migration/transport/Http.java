package io.flashfleet.migration.transport;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpHandler;
import com.sun.net.httpserver.HttpServer;
import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.concurrent.Executors;

/** The server behind a daemon's {@code --http}. Its pages can only be read. */
public final class Http {
  /** The content type that Prometheus expects. */
  public static final String METRICS = "text/plain; version=0.0.4";

  public static final String TEXT = "text/plain";

  private Http() {}

  /** Passes each GET and HEAD to a handler, until the result is closed. */
  public static Closeable serve(Endpoint.Tcp address, HttpHandler pages) throws IOException {
    HttpServer server;
    try {
      server = HttpServer.create(new InetSocketAddress(address.host(), address.port()), 0);
    } catch (IOException e) {
      throw new IOException(
          "cannot listen on %s (%s). Give --http another address."
              .formatted(address, e.getMessage()),
          e);
    }
    server.createContext("/", exchange -> answer(exchange, pages));
    // A thread for each request, so that a stalled client holds up no other.
    server.setExecutor(Executors.newVirtualThreadPerTaskExecutor());
    server.start();
    return () -> server.stop(0);
  }

  private static void answer(HttpExchange exchange, HttpHandler pages) throws IOException {
    try (exchange) {
      if (exchange.getRequestMethod().matches("GET|HEAD")) {
        pages.handle(exchange);
      } else {
        exchange.getResponseHeaders().set("Allow", "GET, HEAD");
        send(exchange, 405, TEXT, "These pages are read-only. Use GET.\n");
      }
    }
  }

  /** Answers a request, with the headers alone if it is a HEAD. */
  public static void send(HttpExchange exchange, int status, String type, String text)
      throws IOException {
    exchange.getResponseHeaders().set("Content-Type", type + "; charset=utf-8");
    if (exchange.getRequestMethod().equals("HEAD")) {
      exchange.sendResponseHeaders(status, -1);
      return;
    }
    byte[] body = text.getBytes(StandardCharsets.UTF_8);
    exchange.sendResponseHeaders(status, body.length);
    exchange.getResponseBody().write(body);
  }
}
