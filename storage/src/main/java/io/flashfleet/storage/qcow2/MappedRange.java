package io.flashfleet.storage.qcow2;

/**
 * A range of the disk that is stored in one way.
 *
 * @param cluster the entry of the cluster in which the run starts
 * @param hostOffset where the run starts in the host file, if it is {@link Kind#DATA}
 */
record MappedRange(Kind kind, long offset, long length, Cluster cluster, long hostOffset) {
  enum Kind {
    DATA,
    COMPRESSED,
    ZERO,
    BACKING
  }

  long end() {
    return offset + length;
  }

  boolean isWritableInPlace() {
    return kind == Kind.DATA && cluster.isSole();
  }

  boolean isContinuedBy(MappedRange next) {
    return kind == next.kind
        && switch (kind) {
          case DATA ->
              hostOffset + length == next.hostOffset && cluster.isSole() == next.cluster.isSole();
          case COMPRESSED -> false;
          case ZERO, BACKING -> true;
        };
  }

  MappedRange plus(MappedRange next) {
    return new MappedRange(kind, offset, length + next.length, cluster, hostOffset);
  }
}
