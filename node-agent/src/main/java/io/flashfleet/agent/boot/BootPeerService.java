package io.flashfleet.agent.boot;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootBlockList;
import io.flashfleet.v1.BootBlocks;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCachePeerGrpc;
import io.flashfleet.v1.FetchBootCacheRequest;
import io.flashfleet.v1.FindBootCacheResponse;
import io.flashfleet.v1.ReadBootBlocksRequest;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;

/** The gRPC service through which other agents find, read and copy this agent's boot caches. */
final class BootPeerService extends BootCachePeerGrpc.BootCachePeerImplBase {
  private final BootCaches caches;

  BootPeerService(BootCaches caches) {
    this.caches = caches;
  }

  @Override
  public void findBootCache(BootBase base, StreamObserver<FindBootCacheResponse> caller) {
    caches.answer(
        caller,
        () ->
            FindBootCacheResponse.newBuilder().setSealed(caches.findForPeer(base) != null).build());
  }

  @Override
  public void listBootBlocks(BootBase base, StreamObserver<BootBlockList> caller) {
    caches.answer(
        caller,
        () -> {
          SealedCache cache = caches.store.get(base);
          if (cache == null) {
            throw BootCaches.noCache(base.getLocation());
          }
          BootBlockList.Builder list = BootBlockList.newBuilder();
          Arrays.stream(cache.blocks()).forEach(list::addBlocks);
          return list.build();
        });
  }

  @Override
  public void readBootBlocks(ReadBootBlocksRequest request, StreamObserver<BootBlocks> caller) {
    caches.answer(caller, () -> read(request));
  }

  private BootBlocks read(ReadBootBlocksRequest request) throws IOException {
    long first = request.getFirstBlock();
    int count = request.getCount();
    long blocks = Math.ceilDiv(request.getBase().getSizeBytes(), BlockRange.BLOCK_BYTES);
    if (first < 0 || count < 1 || count > BlockRange.MAX_BLOCKS || first > blocks - count) {
      throw new StorageException(Kind.INVALID, "ask for 1 to 256 blocks that lie within the base");
    }
    BlockRange range = new BlockRange(first, count);
    caches.readForPeer(request.getBase(), range, request.getRecord());
    if (range.held.isEmpty()) {
      return BootBlocks.getDefaultInstance();
    }
    return BootBlocks.newBuilder()
        .setHeld(ByteString.copyFrom(range.held.toByteArray()))
        .setData(UnsafeByteOperations.unsafeWrap(range.data))
        .setCrc32C(BlockRange.checksum(ByteBuffer.wrap(range.data)))
        .build();
  }

  @Override
  public void fetchBootCache(FetchBootCacheRequest request, StreamObserver<BootCache> caller) {
    caches.answer(caller, () -> caches.fetch(request));
  }
}
