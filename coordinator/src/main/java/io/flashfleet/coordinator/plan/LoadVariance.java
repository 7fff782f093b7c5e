package io.flashfleet.coordinator.plan;

import java.util.List;

/**
 * The variance of the hosts' loads, and how a move would change it.
 *
 * <p>Moving d bytes changes n times the variance by d·(curvature·d − 2·pull), a parabola in d. So
 * the best VM for two given hosts is the one nearest to pull ÷ curvature.
 */
final class LoadVariance {
  private final double perHost;
  private double mean;
  private double squares;

  LoadVariance(List<HostTotals> hosts) {
    perHost = 1.0 / Math.max(1, hosts.size());
    mean = hosts.stream().mapToDouble(HostTotals::load).sum() * perHost;
    squares = hosts.stream().mapToDouble(host -> Math.pow(host.load() - mean, 2)).sum();
  }

  double mean() {
    return mean;
  }

  double variance() {
    return Math.max(0, squares * perHost);
  }

  double pull(HostTotals from, HostTotals to) {
    return (from.load() - mean) * from.perByte - (to.load() - mean) * to.perByte;
  }

  double curvature(HostTotals from, HostTotals to) {
    double gap = to.perByte - from.perByte;
    return from.perByte * from.perByte + to.perByte * to.perByte - gap * gap * perHost;
  }

  static double change(double bytes, double pull, double curvature) {
    return bytes * (curvature * bytes - 2 * pull);
  }

  double change(VmLoad vm, HostTotals from, HostTotals to) {
    return change(vm.demandBytes(), pull(from, to), curvature(from, to));
  }

  void move(VmLoad vm, HostTotals from, HostTotals to) {
    squares += change(vm, from, to);
    mean += vm.demandBytes() * (to.perByte - from.perByte) * perHost;
    from.remove(vm);
    to.add(vm);
  }
}
