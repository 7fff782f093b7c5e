package io.flashfleet.coordinator.plan;

import io.flashfleet.v1.FleetHost;

/** A host's figures as a plan or a placement changes them. */
final class HostTotals {
  final HostLoad host;
  final double perByte;
  long demandBytes;
  long roomBytes;
  long freeMemoryBytes;
  int vmCount;

  HostTotals(HostLoad host, Threshold threshold) {
    this.host = host;
    perByte = 1.0 / host.capacityBytes();
    demandBytes = host.demandBytes();
    roomBytes = threshold.limitBytes(host.capacityBytes()) - demandBytes;
    freeMemoryBytes = host.freeMemoryBytes();
    vmCount = host.vms().size();
  }

  double load() {
    return demandBytes * perByte;
  }

  boolean isOverloaded() {
    return roomBytes < 0;
  }

  boolean isOpen() {
    return host.rule() == FleetHost.Rule.RULE_OPEN;
  }

  boolean accepts(VmLoad vm) {
    return isOpen() && vm.demandBytes() <= roomBytes && vm.memoryBytes() <= freeMemoryBytes;
  }

  void add(VmLoad vm) {
    demandBytes += vm.demandBytes();
    roomBytes -= vm.demandBytes();
    freeMemoryBytes -= vm.memoryBytes();
    vmCount++;
  }

  /** Free memory stays as it is, since the VM may never have touched all that it was given. */
  void remove(VmLoad vm) {
    demandBytes -= vm.demandBytes();
    roomBytes += vm.demandBytes();
    vmCount--;
  }
}
