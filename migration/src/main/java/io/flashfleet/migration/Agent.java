package io.flashfleet.migration;

import io.flashfleet.v1.PeerHost;

/** An agent, and where it was last heard of. */
record Agent(String name, String address) {
  static Agent of(PeerHost host) {
    return new Agent(host.getName(), host.getAddress());
  }

  PeerHost encode() {
    return PeerHost.newBuilder().setName(name).setAddress(address).build();
  }
}
