import io.flashfleet.coordinator.plan.HostLoad;
import io.flashfleet.coordinator.plan.Planner;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.coordinator.plan.VmLoad;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetPlan;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;

/** Times one plan for a random fleet. Arguments: the kind of fleet, its hosts, and a seed. */
final class PlannerTime {
  private static final int VMS_PER_HOST = 50;
  private static final long GIB = 1L << 30;

  public static void main(String[] args) {
    List<HostLoad> fleet =
        fleet(args[0], Integer.parseInt(args[1]), new Random(Long.parseLong(args[2])));
    long startNs = System.nanoTime();
    FleetPlan plan = Planner.plan(fleet, Threshold.DEFAULT, Integer.MAX_VALUE);
    long plannedNs = System.nanoTime();
    double least = leastVarianceAfterOneMove(fleet);
    long searchedNs = System.nanoTime();
    if (plan.getMovesCount() > 0 && Math.abs(least - plan.getMoves(0).getVarianceAfter()) > 1e-12) {
      throw new IllegalStateException("the first move is not the best: " + plan.getMoves(0));
    }
    System.out.printf(
        "{\"moves\": %s, \"seconds\": %s, \"exhaustive\": %s}%n",
        plan.getMovesCount(), (plannedNs - startNs) / 1e9, (searchedNs - plannedNs) / 1e9);
  }

  private static List<HostLoad> fleet(String kind, int hosts, Random random) {
    List<HostLoad> fleet = new ArrayList<>();
    for (int h = 0; h < hosts; h++) {
      long capacity = kind.equals("equal") ? 2000 * GIB : random.nextLong(500 * GIB, 4000 * GIB);
      double load =
          h % 10 < 3
              ? random.nextDouble(0.92, 1.5)
              : random.nextDouble(kind.equals("full") ? 0.75 : 0.2, 0.88);
      double[] weights = random.doubles(VMS_PER_HOST).map(w -> Math.exp(3 * w)).toArray();
      double bytesPerWeight = load * capacity / Arrays.stream(weights).sum();
      List<VmLoad> vms = new ArrayList<>();
      for (double weight : weights) {
        long demand = (long) (weight * bytesPerWeight);
        vms.add(new VmLoad(h + "-" + vms.size(), demand, GIB << random.nextInt(6), null));
      }
      long memory = kind.equals("memory") ? random.nextLong(24 * GIB) : 1000 * GIB;
      fleet.add(new HostLoad("host" + h, capacity, memory, FleetHost.Rule.RULE_OPEN, true, vms));
    }
    return fleet;
  }

  private static double leastVarianceAfterOneMove(List<HostLoad> fleet) {
    int n = fleet.size();
    double[] loads = fleet.stream().mapToDouble(HostLoad::load).toArray();
    double sum = Arrays.stream(loads).sum();
    double squares = Arrays.stream(loads).map(load -> load * load).sum();
    double least = Double.POSITIVE_INFINITY;
    for (int from = 0; from < n; from++) {
      for (VmLoad vm : loads[from] > 0.9 ? fleet.get(from).vms() : List.<VmLoad>of()) {
        double left = loads[from] - (double) vm.demandBytes() / fleet.get(from).capacityBytes();
        for (int to = 0; to < n; to++) {
          double filled = loads[to] + (double) vm.demandBytes() / fleet.get(to).capacityBytes();
          if (filled <= 0.9 && vm.memoryBytes() <= fleet.get(to).freeMemoryBytes()) {
            double mean = (sum - loads[from] - loads[to] + left + filled) / n;
            double others = squares - loads[from] * loads[from] - loads[to] * loads[to];
            least = Math.min(least, (others + left * left + filled * filled) / n - mean * mean);
          }
        }
      }
    }
    return least;
  }
}
