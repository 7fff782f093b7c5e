package io.flashfleet.cache.datapath;

import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.work.Scheduler;

/** A layer that disks have open, with the lock that they take to add or replace its blocks. */
final class OpenLayer {
  final Layer layer;
  final RangeLock blocks;
  volatile int users;

  OpenLayer(Layer layer, Scheduler scheduler) {
    blocks = new RangeLock(scheduler);
    this.layer = layer;
  }
}
