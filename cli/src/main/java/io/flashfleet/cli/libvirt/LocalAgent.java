package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.QemuHook;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.ExpectDiskRequest;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.nio.file.Path;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;

/** The agent as the hook calls it: connected at first need, and never waited for without limit. */
final class LocalAgent implements QemuHook.Agent, AutoCloseable {
  private static final int DEADLINE_SECONDS = 120;

  private final AgentConnection connection;
  private @Nullable ManagedChannel channel;

  LocalAgent(AgentConnection connection) {
    this.connection = connection;
  }

  /** The hook shares files with its agent, so the agent must be on this host. */
  static Path adminSocket(AgentConnection connection) {
    String address = connection.address();
    if (!connection.isLocal()) {
      throw new IllegalArgumentException(
          "the hook needs this host's agent, not " + address + ". Give --agent unix:PATH.");
    }
    return Path.of(address.replaceFirst("^unix:", "")).toAbsolutePath().normalize();
  }

  @Override
  public void expect(String disk) throws IOException {
    call(agent -> agent.expectDisk(ExpectDiskRequest.newBuilder().setName(disk).build()));
  }

  @Override
  public void claim(String disk) throws IOException {
    call(agent -> agent.claimDisk(DiskRequest.newBuilder().setName(disk).build()));
  }

  @Override
  public void release(String disk) throws IOException {
    call(agent -> agent.releaseDisk(DiskRequest.newBuilder().setName(disk).build()));
  }

  <T> T call(Function<AdminGrpc.AdminBlockingStub, T> request) throws IOException {
    if (channel == null) {
      channel = connection.open();
    }
    try {
      return request.apply(
          AdminGrpc.newBlockingStub(channel).withDeadlineAfter(DEADLINE_SECONDS, TimeUnit.SECONDS));
    } catch (StatusRuntimeException e) {
      throw connection.explain(e);
    }
  }

  @Override
  public void close() {
    if (channel != null) {
      channel.shutdownNow();
    }
  }
}
