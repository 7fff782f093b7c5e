package io.flashfleet.storage.qcow2;

/** Consecutive clusters of the host file. */
record ClusterRange(long first, long count) {
  /** The clusters that a range of bytes touches. */
  static ClusterRange covering(Geometry geometry, long offset, long length) {
    long first = geometry.clusterOf(offset);
    return new ClusterRange(first, length == 0 ? 0 : geometry.clustersFor(offset + length) - first);
  }

  long end() {
    return first + count;
  }
}
