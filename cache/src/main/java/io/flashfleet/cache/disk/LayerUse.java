package io.flashfleet.cache.disk;

import io.flashfleet.cache.flash.Layer;

/** A layer in use, with the lock that all its disks take to add or replace its blocks. */
final class LayerUse {
  final Layer layer;
  final RangeLock blocks = new RangeLock();
  volatile int users;

  LayerUse(Layer layer) {
    this.layer = layer;
  }
}
