package io.flashfleet.agent.boot;

import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootBlocks;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCachePeerGrpc;
import io.flashfleet.v1.FetchBootCacheRequest;
import io.flashfleet.v1.FindBootCacheResponse;
import io.flashfleet.v1.ReadBootBlocksRequest;
import io.grpc.Channel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.BitSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.function.Function;

/** Another agent's boot caches. Every call that a guest may wait for has a deadline. */
record BootPeer(AgentInfo agent, Channels channels, Duration timeout, Counters counters) {
  private static final Duration FETCH_TIMEOUT = Duration.ofMinutes(10);

  String name() {
    return agent.name();
  }

  Future<FindBootCacheResponse> find(BootBase base) {
    try {
      return BootCachePeerGrpc.newFutureStub(channel())
          .withDeadlineAfter(timeout)
          .findBootCache(base);
    } catch (IOException e) {
      return CompletableFuture.failedFuture(e);
    }
  }

  long[] blocks(BootBase base) throws IOException {
    return call(FETCH_TIMEOUT, stub -> stub.listBootBlocks(base)).getBlocksList().stream()
        .mapToLong(Long::longValue)
        .toArray();
  }

  /** Asks the peer for a range's missing blocks. With {@code record}, it may read the base. */
  void read(BootBase base, BlockRange range, boolean record) throws IOException {
    int index = range.held.nextClearBit(0);
    int count = range.held.previousClearBit(range.count - 1) + 1 - index;
    ReadBootBlocksRequest request =
        ReadBootBlocksRequest.newBuilder()
            .setBase(base)
            .setFirstBlock(range.first + index)
            .setCount(count)
            .setRecord(record)
            .build();
    BootBlocks reply = call(timeout, stub -> stub.readBootBlocks(request));
    BitSet held = BitSet.valueOf(reply.getHeld().asReadOnlyByteBuffer());
    if (held.isEmpty()) {
      return;
    }
    ByteBuffer data = reply.getData().asReadOnlyByteBuffer().slice();
    if (held.length() > count
        || data.remaining() != count * BlockRange.BLOCK_BYTES
        || BlockRange.checksum(data.duplicate()) != reply.getCrc32C()) {
      counters.checksumErrors.increment();
      throw new IOException("agent " + name() + " sent damaged blocks");
    }
    for (int i = held.nextSetBit(0); i >= 0; i = held.nextSetBit(i + 1)) {
      range.block(index + i).put(data.slice(i * BlockRange.BLOCK_BYTES, BlockRange.BLOCK_BYTES));
      range.held.set(index + i);
    }
    counters.peerBytes.add((long) held.cardinality() * BlockRange.BLOCK_BYTES);
  }

  BootCache fetch(FetchBootCacheRequest request) throws IOException {
    return call(FETCH_TIMEOUT, stub -> stub.fetchBootCache(request));
  }

  /** Turns a malformed address into an IOException, so that the guest falls back to the base. */
  private Channel channel() throws IOException {
    try {
      return channels.to(Endpoint.tcp(agent.address()));
    } catch (IllegalArgumentException e) {
      throw new IOException("agent %s: %s".formatted(name(), e.getMessage()), e);
    }
  }

  private <T> T call(Duration limit, Function<BootCachePeerGrpc.BootCachePeerBlockingStub, T> call)
      throws IOException {
    try {
      return call.apply(BootCachePeerGrpc.newBlockingStub(channel()).withDeadlineAfter(limit));
    } catch (StatusRuntimeException e) {
      throw new IOException(
          "agent %s at %s: %s".formatted(name(), agent.address(), e.getMessage()), e);
    }
  }
}
