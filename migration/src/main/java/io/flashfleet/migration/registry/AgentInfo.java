package io.flashfleet.migration.registry;

import java.util.Map;

/**
 * An agent as the fleet knows it.
 *
 * @param address {@code HOST:PORT}, or empty for an agent that does not listen on TCP
 */
public record AgentInfo(String name, String address, Map<String, String> labels) {
  public AgentInfo {
    labels = Map.copyOf(labels);
  }
}
