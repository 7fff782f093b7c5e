package io.flashfleet.cli.agent;

import static com.google.common.base.Preconditions.checkArgument;

import io.flashfleet.agent.AgentConfig;
import io.flashfleet.migration.transport.Endpoint;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A mixin for how an agent meets the rest of its fleet. */
final class NetworkFlags {
  @Option(
      names = "--zookeeper",
      paramLabel = "HOSTS",
      description = "The fleet's ensemble, as HOST:PORT,... Without it the agent runs its own.")
  @Nullable String zookeeper;

  @Option(
      names = "--zookeeper-plaintext",
      description = "Use no TLS to ZooKeeper, for an ensemble that offers none.")
  boolean zookeeperPlaintext;

  @Option(
      names = "--listen",
      paramLabel = "HOST:PORT",
      description = "Where other agents and remote commands call. Needs --tls-dir or --insecure.")
  Endpoint.@Nullable Tcp listen;

  @Option(
      names = "--advertise",
      paramLabel = "HOST:PORT",
      description = "The address that others should dial. Default: --listen")
  Endpoint.@Nullable Tcp advertise;

  @Option(
      names = "--tls-dir",
      paramLabel = "DIR",
      description = "This agent's certificates, as 'flashfleet certs' makes them.")
  @Nullable Path tlsDirectory;

  @Option(
      names = "--insecure",
      description = "Use no TLS. Whoever can reach --listen can then read and write every image.")
  boolean insecure;

  @Option(
      names = "--label",
      paramLabel = "KEY=VALUE",
      description = "A fact about this host for the coordinator. Repeatable.")
  Map<String, String> labels = new LinkedHashMap<>();

  AgentConfig.Network network() {
    checkArgument(tlsDirectory == null || !insecure, "give --tls-dir or --insecure, not both");
    checkArgument(advertise == null || listen != null, "--advertise needs --listen");
    if (listen != null) {
      checkArgument(
          tlsDirectory != null || insecure,
          "--listen needs --tls-dir DIR (see 'flashfleet certs'), or --insecure for no TLS");
      Endpoint.Tcp dialled = advertise != null ? advertise : listen;
      checkArgument(
          listen.port() != 0 && dialled.port() != 0, "others cannot dial port 0. Choose one.");
      checkArgument(
          zookeeper == null || !dialled.isWildcard(),
          "others cannot dial %s. Give this host's address with --advertise.",
          dialled);
    }
    return new AgentConfig.Network(
        zookeeper, zookeeperPlaintext, listen, advertise, tlsDirectory, Map.copyOf(labels));
  }
}
