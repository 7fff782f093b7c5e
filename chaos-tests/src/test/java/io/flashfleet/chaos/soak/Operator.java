package io.flashfleet.chaos.soak;

import com.fasterxml.jackson.databind.ObjectMapper;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.GetStatusRequest;
import io.flashfleet.v1.ListDisksRequest;
import io.grpc.ManagedChannel;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import java.util.function.Function;
import java.util.stream.Stream;

/** Gives agents the commands of the manual, and asks them how things stand. */
final class Operator {
  private static final ObjectMapper JSON = new ObjectMapper();

  private final Site site;

  Operator(Site site) {
    this.site = site;
  }

  /** Runs {@code disk ...} once. */
  Tools.Result attempt(Node agent, Object... words) {
    Stream<Object> start = Stream.of("--agent=unix:" + agent.adminSocket(), "disk");
    return Flashfleet.attemptHere(Stream.concat(start, Arrays.stream(words)).toArray());
  }

  String run(Node agent, Object... words) throws IOException {
    Tools.Result result = attempt(agent, words);
    Waits.expect(result.status() == 0, result.err());
    return result.out();
  }

  /** Repeats {@code disk ...} until it succeeds. */
  void insist(Node agent, Object... words) {
    site.waits.retry(Arrays.toString(words) + " on " + agent, () -> run(agent, words));
  }

  void attach(Node agent, TestDisk disk) {
    Stream<Object> start = Stream.of("attach", disk, "--image", site.storage().location(disk));
    insist(agent, Stream.concat(start, disk.options().stream()).toArray());
  }

  /** Gives up a disk's dirty data, and starts its guest again on what the image holds. */
  void discard(Load load) throws IOException {
    load.shutDown();
    insist(load.host(), "detach", load.disk, "--discard-dirty");
    load.oracle.discarded();
    attach(load.host(), load.disk);
    load.bootOn(load.host());
  }

  /** Waits until a disk that should have a replica has a current one. */
  void awaitProtection(Load load) {
    if (load.disk.isReplicated()) {
      site.waits.retry(
          "a replica of " + load.disk,
          () -> {
            String json = run(load.host(), "show", load.disk, "--json");
            Waits.expect(
                JSON.readTree(json).path("protection").asText().equals("replicated"), json);
          });
    }
  }

  List<Disk> disks(Node agent) throws IOException {
    return call(agent, admin -> admin.listDisks(ListDisksRequest.getDefaultInstance()))
        .getDisksList();
  }

  static Optional<Disk> find(List<Disk> disks, TestDisk disk) {
    return disks.stream().filter(found -> found.getName().equals(disk.toString())).findFirst();
  }

  /** What its own agent says of a disk. */
  Disk show(Load load) throws IOException {
    return find(disks(load.host()), load.disk)
        .orElseThrow(() -> new Violation(load.host() + " has forgotten " + load.disk));
  }

  boolean reachesZooKeeper(Node agent) throws IOException {
    return call(agent, admin -> admin.getStatus(GetStatusRequest.getDefaultInstance()))
        .getZookeeperConnected();
  }

  /** Uses a new channel each time, since an old one backs off after a restart. */
  private static <T> T call(Node agent, Function<AdminGrpc.AdminBlockingStub, T> call)
      throws IOException {
    ManagedChannel channel =
        Channels.open(new Endpoint.Unix(agent.adminSocket()), Security.insecure());
    try {
      return call.apply(AdminGrpc.newBlockingStub(channel).withDeadlineAfter(1, TimeUnit.MINUTES));
    } catch (StatusRuntimeException e) {
      throw new IOException(agent + ": " + e.getMessage(), e);
    } finally {
      channel.shutdownNow();
    }
  }
}
