package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.QemuHook;
import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.ExpectDiskRequest;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.function.Function;

/** The agent as the hook calls it. Each call has a deadline, since libvirt waits for the hook. */
record LocalAgent(AgentConnection connection) implements QemuHook.Agent {
  private static final Duration DEADLINE = Duration.ofSeconds(120);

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
    return connection.call(DEADLINE, request);
  }
}
