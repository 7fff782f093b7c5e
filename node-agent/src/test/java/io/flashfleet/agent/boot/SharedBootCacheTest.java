package io.flashfleet.agent.boot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.io.Closer;
import com.google.protobuf.ByteString;
import io.flashfleet.agent.admin.Replies;
import io.flashfleet.storage.Image;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootBlocks;
import io.flashfleet.v1.BootCache;
import io.flashfleet.v1.BootCachePeerGrpc;
import io.flashfleet.v1.BootCacheRequest;
import io.flashfleet.v1.FindBootCacheResponse;
import io.flashfleet.v1.ReadBootBlocksRequest;
import io.grpc.BindableService;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.Consumer;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class SharedBootCacheTest {
  private static final long BOOT_BYTES = LocalBootCacheTest.BOOT_BYTES;

  private Site site;
  private Path base;

  @BeforeEach
  void start(@TempDir Path directory) throws IOException {
    site = new Site(directory);
    base = site.base("base", 1);
  }

  @AfterEach
  void stop() throws IOException {
    site.close();
  }

  @Test
  void threeColdHostsReadTheBaseOnce() throws Exception {
    List<Site.Host> hosts = List.of(site.start("a"), site.start("b"), site.start("c"));
    try (Closer clones = Closer.create();
        var guests = Executors.newCachedThreadPool()) {
      List<Callable<Image>> boots = new ArrayList<>();
      for (int i = 0; i < 9; i++) {
        Image clone = clones.register(site.openClone(hosts.get(i % 3), base));
        boots.add(
            () -> {
              Site.boot(clone, base);
              return clone;
            });
      }
      for (Future<Image> boot : guests.invokeAll(boots)) {
        boot.get();
      }
    }
    assertThat(site.backendBytes()).isEqualTo(BOOT_BYTES);
  }

  @Test
  void aCacheIsPublishedToAStorageNodeWhichServesItFromMemory() throws IOException {
    Site.Host node = site.start("node", site.settings("node", 64, 16, 3));
    Site.Host builder = site.start("a");
    Path second = site.base("second", 2);
    for (Path each : List.of(base, second)) {
      builder
          .admin()
          .recordBootCache(
              BootCacheRequest.newBuilder().setBase(each.toString()).setFormat("raw").build());
      site.boot(builder, each);
      await().until(() -> inMemory(node).equals(List.of(each.toString())));
    }
    builder.server().close();

    Site.Host late = site.start("b");
    site.boot(late, base);
    late.awaitWarm(base);
    await().until(() -> inMemory(node).equals(List.of(base.toString())));
    assertThat(site.backendBytes()).isEqualTo(2 * BOOT_BYTES);
    assertThat(late.list().getUsedBytes()).isEqualTo(BOOT_BYTES);
  }

  private static List<String> inMemory(Site.Host host) {
    return host.list().getCachesList().stream()
        .filter(BootCache::getInMemory)
        .map(cache -> cache.getBase().getLocation())
        .toList();
  }

  @Test
  void aGuestCarriesOnWhenTheHomeGoesInTheMiddleOfItsBoot() throws IOException {
    Site.Host node = site.start("node", site.settings("node", 64, 16, 8));
    Site.Host host = site.start("a");
    try (Image clone = site.openClone(host, base)) {
      Site.check(clone, Files.readAllBytes(base), 0, 4096);
      assertThat(node.list().getServedBytes()).isEqualTo(4096);
      node.server().close();
      Site.boot(clone, base);
    }
    assertThat(host.list().getPeerFailures()).isEqualTo(1);
    host.awaitWarm(base);
  }

  @Test
  void aSilentPeerAndOneThatSendsDamageAreEachAskedOnce() throws IOException {
    site.peerTimeout = Duration.ofSeconds(2);
    LongAdder reads = new LongAdder();
    site.pretend("silent", home(_ -> reads.increment()));
    site.pretend(
        "damaged",
        home(
            caller -> {
              reads.increment();
              caller.onNext(
                  BootBlocks.newBuilder()
                      .setHeld(ByteString.copyFrom(new byte[] {1}))
                      .setData(ByteString.copyFrom(new byte[65536]))
                      .setCrc32C(1)
                      .build());
              caller.onCompleted();
            }));
    Site.Host host = site.start("a");
    site.boot(host, base);
    assertThat(reads.sum()).isLessThanOrEqualTo(2);
    assertThat(host.list().getPeerFailures()).isEqualTo(2);
    assertThat(host.list().getBackendReadBytes()).isEqualTo(BOOT_BYTES);
  }

  @Test
  void aPeerWithAnUnusableAddressFailsNoRead() throws IOException {
    site.announce("odd", "not an address");
    Site.Host host = site.start("a");
    site.boot(host, base);
    assertThat(host.list().getPeerFailures()).isEqualTo(1);
  }

  private static BindableService home(Consumer<StreamObserver<BootBlocks>> onRead) {
    return new BootCachePeerGrpc.BootCachePeerImplBase() {
      @Override
      public void findBootCache(BootBase asked, StreamObserver<FindBootCacheResponse> caller) {
        Replies.answer(caller, FindBootCacheResponse::getDefaultInstance);
      }

      @Override
      public void readBootBlocks(ReadBootBlocksRequest request, StreamObserver<BootBlocks> caller) {
        onRead.accept(caller);
      }
    };
  }
}
