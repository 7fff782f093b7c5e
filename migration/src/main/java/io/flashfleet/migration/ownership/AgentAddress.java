package io.flashfleet.migration.ownership;

import io.flashfleet.v1.PeerHost;

/** An agent, and where it was last heard of. */
public record AgentAddress(String name, String address) {
  public static AgentAddress of(PeerHost host) {
    return new AgentAddress(host.getName(), host.getAddress());
  }

  public PeerHost encode() {
    return PeerHost.newBuilder().setName(name).setAddress(address).build();
  }
}
