package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.DiskState;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Policies;
import io.flashfleet.cache.policy.DiskPolicy;
import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.LongSupplier;

/**
 * Forwards to {@link DiskState}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class Disk {
  public final String name;
  public final FlashStore store;
  public final DiskPolicy policy;
  public final Gate gate;
  public final DiskJournals journals;
  public final LongAdder readHitBytes;
  public final LongAdder readMissBytes;
  public final LongAdder writtenBytes;
  public final LongAdder backendReadBytes;
  public final LongAdder backendWrittenBytes;
  public final LongAdder checksumErrors;
  public final AtomicInteger drains;
  final DiskState target;

  public Disk(
      String name,
      FlashStore store,
      Policies policies,
      DiskPolicy policy,
      Fanout fanout,
      LongSupplier nanoClock) {
    this.name = name;
    this.store = store;
    this.policy = policy;
    gate = new Gate(name);
    target =
        new DiskState(
            name,
            store,
            policies.target,
            policy.target,
            gate.target,
            new Scheduler(fanout),
            nanoClock);
    journals = new DiskJournals(target.journals);
    readHitBytes = target.readHitBytes;
    readMissBytes = target.readMissBytes;
    writtenBytes = target.writtenBytes;
    backendReadBytes = target.backendReadBytes;
    backendWrittenBytes = target.backendWrittenBytes;
    checksumErrors = target.checksumErrors;
    drains = target.drains;
  }
}
