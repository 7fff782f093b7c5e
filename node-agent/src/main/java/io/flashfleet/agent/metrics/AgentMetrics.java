package io.flashfleet.agent.metrics;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.agent.admin.HostView;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ListBootCachesResponse;
import io.flashfleet.v1.Migration;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.binder.jvm.JvmMemoryMetrics;
import io.micrometer.core.instrument.binder.jvm.JvmThreadMetrics;
import io.micrometer.core.instrument.binder.system.FileDescriptorMetrics;
import io.micrometer.core.instrument.binder.system.ProcessorMetrics;
import io.micrometer.core.instrument.binder.system.UptimeMetrics;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.util.List;
import java.util.function.Supplier;

/** Every metric of an agent. They are read at each scrape, so guest I/O pays nothing for them. */
final class AgentMetrics {
  private final PrometheusMeterRegistry registry =
      new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
  private final HostView view;
  private final Supplier<ListBootCachesResponse> bootCaches;

  @GuardedBy("this")
  private final MeterSet<AgentStatus> host =
      new MeterSet<AgentStatus>(registry, "flashfleet.", _ -> Tags.empty())
          .gauge("flash.capacity.bytes", "Flash that can hold data", AgentStatus::getCapacityBytes)
          .gauge("flash.used.bytes", "Flash that holds data", AgentStatus::getUsedBytes)
          .gauge("flash.dirty.bytes", "Data that no image holds yet", AgentStatus::getDirtyBytes)
          .gauge(
              "flash.replica.bytes",
              "Replicas of other hosts' dirty data",
              AgentStatus::getReplicaBytes)
          .counter("flash.written.bytes", "Written to flash", AgentStatus::getFlashWrittenBytes)
          .counter(
              "qcow2.table.lookups", "Uses of an L2 entry", it -> it.getQcow2Tables().getLookups())
          .counter(
              "qcow2.table.misses",
              "L2 entries not in memory",
              it -> it.getQcow2Tables().getMisses())
          .gauge("disks", "Disks on this agent", AgentStatus::getDisks)
          .gauge("problems", "Things that need an operator", AgentStatus::getProblemsCount)
          .gauge("zookeeper.connected", "1 if connected", it -> it.getZookeeperConnected() ? 1 : 0);

  @GuardedBy("this")
  private final MeterSet<Disk> disks =
      new MeterSet<Disk>(registry, "flashfleet.disk.", disk -> Tags.of("disk", disk.getName()))
          .gauge("size.bytes", "The size that the guest sees", Disk::getSizeBytes)
          .gauge("epoch", "Rises with each change of owner", Disk::getEpoch)
          .gauge("clients", "NBD connections", Disk::getClients)
          .gauge("problem", "1 if the disk needs an operator", it -> it.hasProblem() ? 1 : 0)
          .gauge("cached.bytes", "On flash", Disk::getCachedBytes)
          .gauge("dirty.bytes", "On flash, and not in the image", Disk::getDirtyBytes)
          .gauge("remote.dirty.bytes", "Dirty on a former owner", Disk::getRemoteDirtyBytes)
          .gauge("replicas.wanted", "Replicas asked for", Disk::getReplicas)
          .gauge(
              "replicas.current",
              "Replicas that have every flushed write",
              Disk::getReplicaAgentsCount)
          .gauge("demand.bytes", "The flash that it is predicted to need", Disk::getDemandBytes)
          .gauge(
              "demand.window.seconds", "The time that demand spans", Disk::getDemandWindowSeconds)
          .gauge("working.set.bytes", "Touched in the last window", Disk::getWorkingSetBytes)
          .gauge(
              "reuse.working.set.bytes", "Reused in the last window", Disk::getReuseWorkingSetBytes)
          .gauge("share.bytes", "The flash that it is entitled to", Disk::getShareBytes)
          .gauge("used.bytes", "The flash that counts against its share", Disk::getUsedBytes)
          .counter("read.hit.bytes", "Guest reads served from flash", Disk::getReadHitBytes)
          .counter("read.miss.bytes", "Guest reads that flash lacked", Disk::getReadMissBytes)
          .counter("written.bytes", "Guest writes", Disk::getWrittenBytes)
          .counter("flash.written.bytes", "Written to flash", Disk::getFlashWrittenBytes)
          .counter("backend.read.bytes", "Read from the image", Disk::getBackendReadBytes)
          .counter("backend.written.bytes", "Written to the image", Disk::getBackendWrittenBytes)
          .gauge("journals.found", "File systems whose journal is followed", Disk::getJournalsFound)
          .counter(
              "journal.written.bytes", "Guest writes to journals", Disk::getJournalWrittenBytes)
          .counter(
              "journal.backend.written.bytes",
              "Journal bytes written to shared storage",
              Disk::getJournalBackendWrittenBytes)
          .counter(
              "journal.saved.flash.bytes",
              "Flash writes saved by sharing a journal's slots",
              Disk::getJournalSavedFlashBytes)
          .counter("checksum.errors", "Blocks found damaged on flash", Disk::getChecksumErrors);

  @GuardedBy("this")
  private final MeterSet<Disk> states =
      new MeterSet<>(registry, "flashfleet.disk.", AgentMetrics::stateLabels)
          .gauge("status", "Always 1; the labels tell", _ -> 1);

  @GuardedBy("this")
  private final MeterSet<Migration> migrations =
      new MeterSet<>(registry, "flashfleet.migration.", AgentMetrics::migrationLabels)
          .counter("copied.bytes", "Copied in the background", Migration::getCopiedBytes)
          .counter("on.demand.bytes", "Fetched for a waiting guest", Migration::getOnDemandBytes)
          .gauge("remaining.bytes", "Still to be copied", Migration::getRemainingBytes)
          .gauge("pause.seconds", "How long the handover held up I/O", Migration::getPauseSeconds);

  @GuardedBy("this")
  private final MeterSet<ListBootCachesResponse> boot =
      new MeterSet<ListBootCachesResponse>(registry, "flashfleet.boot.cache.", _ -> Tags.empty())
          .gauge("capacity.bytes", "The room for boot caches", it -> it.getCapacityBytes())
          .gauge("used.bytes", "In boot caches and recordings", it -> it.getUsedBytes())
          .counter("local.read.bytes", "Read from a boot cache here", it -> it.getLocalReadBytes())
          .counter("peer.read.bytes", "Read from other agents", it -> it.getPeerReadBytes())
          .counter("backend.read.bytes", "Read from bases", it -> it.getBackendReadBytes())
          .counter("served.bytes", "Sent to other agents", it -> it.getServedBytes())
          .counter("peer.failures", "Peers found slow or gone", it -> it.getPeerFailures())
          .counter("checksum.errors", "Reads that met damage", it -> it.getChecksumErrors())
          .counter("evictions", "Caches that made room for others", it -> it.getEvictions());

  AgentMetrics(HostView view, Supplier<ListBootCachesResponse> bootCaches) {
    this.bootCaches = bootCaches;
    this.view = view;
    new JvmMemoryMetrics().bindTo(registry);
    new JvmThreadMetrics().bindTo(registry);
    new ProcessorMetrics().bindTo(registry);
    new FileDescriptorMetrics().bindTo(registry);
    new UptimeMetrics().bindTo(registry);
  }

  synchronized String scrape() {
    List<Disk> now = view.disks();
    host.update(List.of(view.status()));
    disks.update(now);
    boot.update(List.of(bootCaches.get()));
    states.update(now);
    migrations.update(view.migrations().getMigrationsList());
    return registry.scrape();
  }

  private static Tags stateLabels(Disk disk) {
    return Tags.of("disk", disk.getName(), "owner", disk.getOwner(), "vm", disk.getVm())
        .and("state", Words.of(disk.getState()), "mode", Words.of(disk.getMode()));
  }

  private static Tags migrationLabels(Migration move) {
    return Tags.of("disk", move.getDisk(), "source", move.getSource())
        .and("destination", move.getDestination());
  }
}
