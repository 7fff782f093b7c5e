package io.flashfleet.agent.boot;

import io.flashfleet.v1.ListBootCachesResponse;
import java.util.concurrent.atomic.LongAdder;

/** The counters of the boot caches, since the agent started. */
final class Counters {
  final LongAdder localBytes = new LongAdder();
  final LongAdder peerBytes = new LongAdder();
  final LongAdder backendBytes = new LongAdder();
  final LongAdder servedBytes = new LongAdder();
  final LongAdder peerFailures = new LongAdder();
  final LongAdder checksumErrors = new LongAdder();
  final LongAdder evictions = new LongAdder();

  ListBootCachesResponse.Builder report() {
    return ListBootCachesResponse.newBuilder()
        .setLocalReadBytes(localBytes.sum())
        .setPeerReadBytes(peerBytes.sum())
        .setBackendReadBytes(backendBytes.sum())
        .setServedBytes(servedBytes.sum())
        .setPeerFailures(peerFailures.sum())
        .setChecksumErrors(checksumErrors.sum())
        .setEvictions(evictions.sum());
  }
}
