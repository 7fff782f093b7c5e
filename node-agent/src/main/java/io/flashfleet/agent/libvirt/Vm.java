package io.flashfleet.agent.libvirt;

import java.util.List;
import java.util.UUID;

/** A libvirt domain, and the names of the Flashfleet disks that move with it. */
public record Vm(String name, UUID uuid, long memoryBytes, List<String> disks) {
  public Vm {
    disks = List.copyOf(disks);
  }
}
