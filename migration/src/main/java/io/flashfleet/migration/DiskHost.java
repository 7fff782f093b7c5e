package io.flashfleet.migration;

import io.flashfleet.Internal;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.host.AgentDisks;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.storage.Images;
import io.grpc.BindableService;
import java.io.Closeable;
import java.io.IOException;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.function.UnaryOperator;

/**
 * The disks of one host: which it owns, and how they come and go. Any number of threads may call
 * it, and failures are {@link StorageException}s that are fit to show to an operator. Rates are in
 * bytes a second; 0 is no limit.
 */
public abstract class DiskHost implements Closeable {
  @Internal
  protected DiskHost() {}

  /** Locks the state directory, and serves its disks. Close the host before the cache. */
  @Deprecated
  public static DiskHost open(
      HostSettings settings,
      FlashCache cache,
      Images images,
      Registry registry,
      Channels channels,
      Exports exports)
      throws IOException {
    return AgentDisks.open(settings, cache, images, registry, channels, exports);
  }

  /** The gRPC service that other agents call. */
  public abstract BindableService peerService();

  /** The gRPC service that other agents keep their replicas with. */
  public abstract BindableService replicaService();

  /** The flash that other agents' replicas take. */
  public abstract long replicaBytes();

  /** Attaches a disk. {@code discardDirty} overrides the claim of a host that is gone for good. */
  public DiskInfo attach(DiskSpec spec, boolean discardDirty) throws IOException {
    return attach(spec, JournalDevice.DEFAULTS, discardDirty);
  }

  /** Attaches a disk, and its journal device if its options ask for one. */
  public abstract DiskInfo attach(DiskSpec spec, JournalDevice device, boolean discardDirty)
      throws IOException;

  public DiskInfo setOptions(String name, UnaryOperator<DiskOptions> change) throws IOException {
    return setOptions(name, change, JournalDevice.DEFAULTS);
  }

  /** Changes options, and attaches or detaches a journal device to suit them. */
  public abstract DiskInfo setOptions(
      String name, UnaryOperator<DiskOptions> change, JournalDevice device) throws IOException;

  public abstract DiskInfo show(String name) throws IOException;

  /** The disks that this host owns, expects, or still holds blocks of, by name. */
  public abstract List<DiskInfo> list();

  /** Returns when the image holds all that was written before the call, on whichever host. */
  public abstract void drain(String name, LongConsumer remainingBytes) throws IOException;

  /** Lets a disk go on after its image has changed. */
  public abstract DiskInfo reopen(String name, ReopenOptions options) throws IOException;

  /** Drains and detaches a disk that is not in use; or with {@code discardDirty}, any disk. */
  public abstract void detach(String name, boolean discardDirty, LongConsumer remainingBytes)
      throws IOException;

  /** Drains a disk, and goes on in a new overlay over its image, with the cache kept. */
  public abstract void snapshot(String name, String overlay, LongConsumer remainingBytes)
      throws IOException;

  /** Grows a disk and its image. */
  public abstract void resize(String name, long sizeBytes) throws IOException;

  /** Hands a disk that is not in use to another agent. Its cache follows in the background. */
  public abstract void move(String name, String toAgent, MoveOptions options) throws IOException;

  /** Takes a disk whose owner is lost, after writing a replica of its dirty data to the image. */
  public abstract void takeOver(String name, TakeoverOptions options, LongConsumer remainingBytes)
      throws IOException;

  /** Prepares for a live migration to this host, and fails if that cannot be made safe. */
  public abstract void expect(String name, MoveOptions options) throws IOException;

  /** Takes a disk and its cache for a VM that is about to boot here. Fails if it is in use. */
  public abstract void start(String name) throws IOException;

  /** Notes that the VM has left: hands the disk over, starts a drain, or cancels an expectation. */
  public abstract void release(String name) throws IOException;

  /** The moves under way, and each disk's latest finished ones since the agent started. */
  public abstract List<MigrationInfo> migrations();

  /** Cancels a move before its handover, on either host; afterwards, just its warm-up. */
  public abstract void cancelMigration(String name) throws IOException;

  /** Changes the limit of a move, on either host. */
  public abstract void setMigrationRate(String name, long rate) throws IOException;

  /** Changes the limit on all moves together, until the agent restarts. */
  public abstract void setHostRate(long rate) throws IOException;

  public abstract long hostRate();

  /** Layers with dirty data that the state directory does not know. They are left as they are. */
  public abstract List<LayerSummary> strayLayers();

  /** Stops serving. Clean and dirty blocks stay on flash, and moves resume at the next start. */
  @Override
  public abstract void close() throws IOException;
}
