package io.flashfleet.cache.datapath;

import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.work.Scheduler;

/** A layer in use, with the lock that all its disks take to add or replace its blocks. */
final class OpenLayer {
  final Layer layer;
  final RangeLock blocks;
  volatile int users;

  OpenLayer(Layer layer, Scheduler scheduler) {
    blocks = new RangeLock(scheduler);
    this.layer = layer;
  }
}
