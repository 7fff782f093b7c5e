package io.flashfleet.coordinator.plan;

import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An overloaded host, with the best move off it that is known. */
final class OverloadedHost {
  final HostTotals totals;

  /** A lower bound on the change in variance from any move off this host. Exact after a search. */
  double bound = Double.NEGATIVE_INFINITY;

  /** The step of the plan for which {@link #bound} and the best move are exact. */
  int exactAt = -1;

  @Nullable HostTotals bestDestination;

  /** The VMs that may move, by rising demand. Arrays, because searching them is the inner loop. */
  private final VmLoad[] vms;

  private final long[] demands;
  private final long[] memories;

  /** For each VM, the index of the next smaller one that needs less memory, or -1. */
  private final int[] leaner;

  private int count;
  private int bestIndex;

  OverloadedHost(HostTotals totals) {
    this.totals = totals;
    vms =
        totals.host.vms().stream()
            .filter(vm -> vm.held() == null && vm.demandBytes() > 0)
            .sorted(Comparator.comparingLong(VmLoad::demandBytes))
            .toArray(VmLoad[]::new);
    demands = Arrays.stream(vms).mapToLong(VmLoad::demandBytes).toArray();
    memories = Arrays.stream(vms).mapToLong(VmLoad::memoryBytes).toArray();
    leaner = new int[vms.length];
    count = vms.length;
    linkLeaner();
  }

  private void linkLeaner() {
    for (int i = 0; i < count; i++) {
      leaner[i] = largestWithin(i - 1, memories[i] - 1);
    }
  }

  /** Returns the highest index, up to {@code index}, of a VM that fits in the memory, or -1. */
  private int largestWithin(int index, long memoryBytes) {
    int found = index;
    while (found >= 0 && memories[found] > memoryBytes) {
      found = leaner[found];
    }
    return found;
  }

  long largestBytes() {
    return count == 0 ? 0 : demands[count - 1];
  }

  void search(List<HostTotals> destinations, LoadVariance loads, int step) {
    bound = Double.POSITIVE_INFINITY;
    bestDestination = null;
    for (HostTotals to : destinations) {
      consider(to, loads);
    }
    exactAt = step;
  }

  /** Lowers the bound if some move to one host beats it. */
  void consider(HostTotals to, LoadVariance loads) {
    int largest = largestWithin(count - 1, to.freeMemoryBytes);
    if (largest < 0 || demands[0] > to.roomBytes) {
      return;
    }
    double pull = loads.pull(totals, to);
    double curvature = loads.curvature(totals, to);
    long most = Math.min(demands[largest], to.roomBytes);
    double ideal = curvature * most <= pull ? most : Math.max(0, pull / curvature);
    if (LoadVariance.change(ideal, pull, curvature) >= bound) {
      return;
    }
    int above = firstAbove(Math.min((long) ideal, most));
    int below = largestWithin(above - 1, to.freeMemoryBytes);
    if (below >= 0) {
      offer(below, to, LoadVariance.change(demands[below], pull, curvature));
    }
    while (above <= largest && memories[above] > to.freeMemoryBytes) {
      above++;
    }
    if (above <= largest && demands[above] <= most) {
      offer(above, to, LoadVariance.change(demands[above], pull, curvature));
    }
  }

  private void offer(int index, HostTotals to, double change) {
    if (change < bound) {
      bound = change;
      bestDestination = to;
      bestIndex = index;
    }
  }

  private int firstAbove(long bytes) {
    int low = 0;
    int high = count;
    while (low < high) {
      int middle = (low + high) >>> 1;
      if (demands[middle] <= bytes) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return low;
  }

  /** Removes the VM of the best move, and returns it. */
  VmLoad takeBest() {
    VmLoad vm = vms[bestIndex];
    count--;
    System.arraycopy(vms, bestIndex + 1, vms, bestIndex, count - bestIndex);
    System.arraycopy(demands, bestIndex + 1, demands, bestIndex, count - bestIndex);
    System.arraycopy(memories, bestIndex + 1, memories, bestIndex, count - bestIndex);
    linkLeaner();
    bound = Double.NEGATIVE_INFINITY;
    return vm;
  }
}
