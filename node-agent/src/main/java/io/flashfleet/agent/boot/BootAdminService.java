package io.flashfleet.agent.boot;

import io.flashfleet.agent.admin.Replies;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCacheAdminGrpc;
import io.flashfleet.v1.BootCacheRequest;
import io.flashfleet.v1.DropBootCacheResponse;
import io.flashfleet.v1.ExportBootCacheRequest;
import io.flashfleet.v1.FetchBootCacheRequest;
import io.flashfleet.v1.ImportBootCacheRequest;
import io.flashfleet.v1.ListBootCachesRequest;
import io.flashfleet.v1.ListBootCachesResponse;
import io.flashfleet.v1.PrewarmBootCacheRequest;
import io.flashfleet.v1.PrewarmBootCacheResponse;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.List;

/** The gRPC service behind the {@code boot-cache} commands. */
final class BootAdminService extends BootCacheAdminGrpc.BootCacheAdminImplBase {
  private final BootCaches caches;

  BootAdminService(BootCaches caches) {
    this.caches = caches;
  }

  @Override
  public void listBootCaches(
      ListBootCachesRequest request, StreamObserver<ListBootCachesResponse> caller) {
    Replies.answer(caller, caches::list);
  }

  @Override
  public void recordBootCache(BootCacheRequest request, StreamObserver<BootCache> caller) {
    caches.answer(
        caller, () -> caches.record(caches.bases.current(request.getBase(), request.getFormat())));
  }

  @Override
  public void exportBootCache(ExportBootCacheRequest request, StreamObserver<BootCache> caller) {
    caches.answer(
        caller,
        () -> {
          String location = caches.bases.images().resolve(request.getBase());
          SealedCache cache =
              caches.store.versionsOf(location).reversed().stream()
                  .findFirst()
                  .orElseThrow(() -> BootCaches.noCache(location));
          new Qcow2Exchange(caches).export(cache, request.getFile());
          return cache.describe();
        });
  }

  @Override
  public void importBootCache(ImportBootCacheRequest request, StreamObserver<BootCache> caller) {
    caches.answer(
        caller,
        () -> {
          SealedCache cache = new Qcow2Exchange(caches).importFrom(request.getFile());
          caches.publish(cache);
          return cache.describe();
        });
  }

  @Override
  public void prewarmBootCache(
      PrewarmBootCacheRequest request, StreamObserver<PrewarmBootCacheResponse> caller) {
    caches.answer(
        caller,
        () -> {
          BootBase base = caches.bases.current(request.getBase(), request.getFormat());
          caches.peers.refresh();
          var fetch =
              FetchBootCacheRequest.newBuilder().setBase(base).setFrom(caches.peers.self).build();
          List<String> hosts =
              request.getHostsCount() == 0 ? List.of(caches.peers.self) : request.getHostsList();
          var response = PrewarmBootCacheResponse.newBuilder();
          hosts.stream().distinct().forEach(host -> response.addOutcomes(prewarm(host, fetch)));
          return response.build();
        });
  }

  private PrewarmBootCacheResponse.Outcome prewarm(String host, FetchBootCacheRequest request) {
    var outcome = PrewarmBootCacheResponse.Outcome.newBuilder().setHost(host);
    try {
      BootCache cache =
          host.equals(caches.peers.self) ? caches.fetch(request) : peer(host).fetch(request);
      return outcome.setSizeBytes(cache.getSizeBytes()).build();
    } catch (IOException e) {
      return outcome.setProblem(String.valueOf(e.getMessage())).build();
    }
  }

  private BootPeer peer(String host) throws IOException {
    String problem = "no such agent is online with --listen and --boot-cache-size";
    return caches.peers.named(host).orElseThrow(() -> new IOException(problem));
  }

  @Override
  public void dropBootCache(
      BootCacheRequest request, StreamObserver<DropBootCacheResponse> caller) {
    caches.answer(
        caller,
        () -> {
          // The name is tried unresolved first, since the base may have been deleted.
          if (!caches.drop(request.getBase())
              && !caches.drop(caches.bases.images().resolve(request.getBase()))) {
            throw BootCaches.noCache(request.getBase());
          }
          return DropBootCacheResponse.getDefaultInstance();
        });
  }
}
