package io.flashfleet.cache.work;

import io.flashfleet.Internal;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.random.RandomGenerator;

/**
 * The scheduler of a simulation on one thread. Work that has been started stays pending until the
 * simulation takes a step, or until a request would have to wait and runs the work instead.
 */
@Internal
public final class SteppedScheduler extends Scheduler {
  private final List<Runnable> pending = new ArrayList<>();
  private final RandomGenerator random;

  public SteppedScheduler(RandomGenerator random) {
    super(new Fanout(0));
    this.random = random;
  }

  /** Each piece of this chore runs one pending task, picked at random. */
  public Chore chore() {
    return new Chore("run pending work", () -> !pending.isEmpty(), this::runOne);
  }

  @Override
  public boolean tryStart(Runnable work) {
    return pending.add(work);
  }

  @Override
  public void await(Object monitor, BooleanSupplier condition) {
    while (!condition.getAsBoolean()) {
      runOne();
    }
  }

  /** Returns at once: the time that a task spent pending stands for its pause. */
  @Override
  public void pause(Object monitor, long limitMs) {}

  private void runOne() {
    if (pending.isEmpty()) {
      throw new IllegalStateException("the simulation's only thread is waiting for itself");
    }
    pending.remove(random.nextInt(pending.size())).run();
  }
}
