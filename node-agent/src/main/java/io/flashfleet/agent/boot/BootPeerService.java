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

/** Answers other agents. */
final class BootPeerService extends BootCachePeerGrpc.BootCachePeerImplBase {
  private final BootCaches caches;

  BootPeerService(BootCaches caches) {
    this.caches = caches;
  }

  @Override
  public void findBootCache(BootBase base, StreamObserver<FindBootCacheResponse> caller) {
    BootAdminService.answer(
        caches,
        caller,
        () ->
            FindBootCacheResponse.newBuilder().setSealed(caches.findForPeer(base) != null).build());
  }

  @Override
  public void listBootBlocks(BootBase base, StreamObserver<BootBlockList> caller) {
    BootAdminService.answer(
        caches,
        caller,
        () -> {
          SealedCache cache = caches.shelf.get(base);
          if (cache == null) {
            throw BootAdminService.noCache(base.getLocation());
          }
          BootBlockList.Builder list = BootBlockList.newBuilder();
          Arrays.stream(cache.blocks()).forEach(list::addBlocks);
          return list.build();
        });
  }

  @Override
  public void readBootBlocks(ReadBootBlocksRequest request, StreamObserver<BootBlocks> caller) {
    BootAdminService.answer(caches, caller, () -> read(request));
  }

  private BootBlocks read(ReadBootBlocksRequest request) throws IOException {
    long first = request.getFirstBlock();
    int count = request.getCount();
    long blocks = Math.ceilDiv(request.getBase().getSizeBytes(), Span.BLOCK_BYTES);
    if (first < 0 || count < 1 || count > Span.MAX_BLOCKS || first > blocks - count) {
      throw new StorageException(Kind.INVALID, "ask for 1 to 256 blocks that lie within the base");
    }
    Span span = new Span(first, count);
    caches.readForPeer(request.getBase(), span, request.getRecord());
    if (span.held.isEmpty()) {
      return BootBlocks.getDefaultInstance();
    }
    return BootBlocks.newBuilder()
        .setHeld(ByteString.copyFrom(span.held.toByteArray()))
        .setData(UnsafeByteOperations.unsafeWrap(span.data))
        .setCrc32C(Span.checksum(ByteBuffer.wrap(span.data)))
        .build();
  }

  @Override
  public void fetchBootCache(FetchBootCacheRequest request, StreamObserver<BootCache> caller) {
    BootAdminService.answer(caches, caller, () -> caches.fetch(request));
  }
}
