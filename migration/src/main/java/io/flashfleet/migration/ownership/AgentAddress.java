package io.flashfleet.migration.ownership;

import io.flashfleet.v1.PeerHost;

/** An agent's name, and its last known network address. */
public record AgentAddress(String name, String address) {
  public static AgentAddress of(PeerHost host) {
    return new AgentAddress(host.getName(), host.getAddress());
  }

  public PeerHost encode() {
    return PeerHost.newBuilder().setName(name).setAddress(address).build();
  }
}
