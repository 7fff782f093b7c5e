package io.flashfleet.coordinator.plan;

import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An overloaded host, with the best move off it that is known. */
final class Source {
  final Tally tally;

  /** No move off this host changes the variance by less. Exact after {@link #search}. */
  double bound = Double.NEGATIVE_INFINITY;

  /** The step of the plan for which {@link #bound} and the best move are exact. */
  int exactAt = -1;

  @Nullable Tally bestDestination;

  /** The VMs that may move, by rising demand. Arrays, because searching them is the inner loop. */
  private final VmLoad[] vms;

  private final long[] demands;
  private int count;
  private int bestIndex;

  Source(Tally tally) {
    this.tally = tally;
    vms =
        tally.host.vms().stream()
            .filter(vm -> vm.held() == null && vm.demandBytes() > 0)
            .sorted(Comparator.comparingLong(VmLoad::demandBytes))
            .toArray(VmLoad[]::new);
    demands = Arrays.stream(vms).mapToLong(VmLoad::demandBytes).toArray();
    count = vms.length;
  }

  long largestBytes() {
    return count == 0 ? 0 : demands[count - 1];
  }

  void search(List<Tally> destinations, Spread spread, int step) {
    bound = Double.POSITIVE_INFINITY;
    bestDestination = null;
    for (Tally to : destinations) {
      consider(to, spread);
    }
    exactAt = step;
  }

  /** Lowers the bound if some move to one host beats it. */
  void consider(Tally to, Spread spread) {
    if (count == 0 || demands[0] > to.roomBytes) {
      return;
    }
    double pull = spread.pull(tally, to);
    double curvature = spread.curvature(tally, to);
    long most = Math.min(demands[count - 1], to.roomBytes);
    long ideal = Math.max(demands[0], Math.min((long) (pull / curvature), most));
    double floor =
        Math.min(
            Spread.change(ideal, pull, curvature),
            Spread.change(Math.min(ideal + 1, most), pull, curvature));
    if (floor >= bound) {
      return;
    }
    int above = firstAbove(ideal);
    for (int i = above - 1; i >= 0; i--) {
      if (offer(i, to, Spread.change(demands[i], pull, curvature))) {
        break;
      }
    }
    for (int i = above; i < count && demands[i] <= most; i++) {
      if (offer(i, to, Spread.change(demands[i], pull, curvature))) {
        break;
      }
    }
  }

  /** Returns whether VMs further from the ideal size need not be looked at. */
  private boolean offer(int index, Tally to, double change) {
    if (change >= bound) {
      return true;
    }
    if (vms[index].memoryBytes() > to.freeMemoryBytes) {
      return false;
    }
    bound = change;
    bestDestination = to;
    bestIndex = index;
    return true;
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
    bound = Double.NEGATIVE_INFINITY;
    return vm;
  }
}
