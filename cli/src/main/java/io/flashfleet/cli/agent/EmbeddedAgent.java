package io.flashfleet.cli.agent;

import io.flashfleet.agent.Agent;
import io.flashfleet.agent.AgentConfig;
import io.flashfleet.cli.frame.Version;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.AdminGrpc;
import io.grpc.ManagedChannel;
import java.io.Closeable;
import java.io.IOException;

/** An agent in this process, driven through its admin socket like any other. */
public final class EmbeddedAgent implements Closeable {
  private final Agent agent;
  private final ManagedChannel channel;

  public EmbeddedAgent(AgentConfig config) throws IOException {
    agent = Agent.start(config, Version.number());
    channel = Channels.open(new Endpoint.Unix(config.sockets().admin()), Security.insecure());
  }

  public AdminGrpc.AdminBlockingStub admin() {
    return AdminGrpc.newBlockingStub(channel);
  }

  @Override
  public void close() throws IOException {
    channel.shutdownNow();
    agent.close();
  }
}
