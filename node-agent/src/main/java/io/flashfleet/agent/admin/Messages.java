package io.flashfleet.agent.admin;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.ShareLimits;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.migration.DiskInfo;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.MoveOptions;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.MigrationSettings;
import java.util.Locale;

/** Converts between the admin contract and the agent's own types, checking what callers send. */
final class Messages {
  private Messages() {}

  static DiskSpec spec(AttachDiskRequest request) {
    return new DiskSpec(
        request.getName(),
        request.getImage(),
        fromWire(request.getFormat(), ImageFormat.class),
        apply(request.getSettings(), DiskOptions.DEFAULTS));
  }

  static DiskOptions apply(DiskSettings settings, DiskOptions before) {
    DiskOptions options = before;
    if (settings.hasMode()) {
      options = options.withMode(fromWire(settings.getMode(), WriteMode.class));
    }
    if (settings.hasCleaning()) {
      options = options.withCleaning(fromWire(settings.getCleaning(), Cleaning.class));
    }
    if (settings.hasAdmitAfter()) {
      if (settings.getAdmitAfter() != DiskOptions.ADMIT_AUTO) {
        notNegative(settings.getAdmitAfter(), "admit_after");
      }
      options = options.withAdmitAfter(settings.getAdmitAfter());
    }
    if (settings.hasSequentialCutoffBytes()) {
      long cutoff = notNegative(settings.getSequentialCutoffBytes(), "sequential_cutoff_bytes");
      options = options.withSequentialCutoffBytes(cutoff);
    }
    if (settings.hasJournal()) {
      options = options.withJournal(fromWire(settings.getJournal(), JournalMode.class));
    }
    if (settings.hasReplicas()) {
      options = options.withReplicas(settings.getReplicas());
    }
    if (settings.hasAbsorbWrites()) {
      options = options.withAbsorbWrites(settings.getAbsorbWrites());
    }
    ShareLimits share = options.share();
    return options.withShare(
        new ShareLimits(
            settings.hasMinShareBytes() ? settings.getMinShareBytes() : share.minBytes(),
            settings.hasMaxShareBytes() ? settings.getMaxShareBytes() : share.maxBytes(),
            settings.hasWeight() ? settings.getWeight() : share.weight()));
  }

  static JournalDevice journalDevice(DiskSettings settings) {
    return new JournalDevice(
        settings.hasJournalFile() ? settings.getJournalFile() : null,
        settings.getJournalSizeBytes());
  }

  static MoveOptions moveOptions(MigrationSettings settings) {
    return new MoveOptions(
        settings.hasStrategy() ? fromWire(settings.getStrategy(), Strategy.class) : null,
        settings.hasRateBytesPerSecond() ? rate(settings.getRateBytesPerSecond()) : null);
  }

  static long rate(long bytesPerSecond) {
    return notNegative(bytesPerSecond, "rate_bytes_per_second");
  }

  static Disk.Builder disk(DiskInfo info) {
    DiskOptions options = info.spec().options();
    DiskStats stats = info.stats();
    DiskDemand demand = info.demand();
    Disk.Builder disk =
        Disk.newBuilder()
            .setName(info.spec().name())
            .setOwner(info.owner())
            .setEpoch(info.epoch())
            .setState(toWire(info.state(), Disk.State.class))
            .setImage(info.spec().image())
            .setFormat(toWire(info.spec().format(), Disk.Format.class))
            .setSizeBytes(info.sizeBytes())
            .setClients(info.clients())
            .setHandedBack(info.isHandedBack())
            .setClaimInRegistry(info.isClaimInRegistry())
            .setMode(toWire(options.mode(), Disk.Mode.class))
            .setCleaning(toWire(options.cleaning(), Disk.Cleaning.class))
            .setSequentialCutoffBytes(options.sequentialCutoffBytes())
            .setAbsorbWrites(options.absorbWrites())
            .setMinShareBytes(options.share().minBytes())
            .setMaxShareBytes(options.share().maxBytes())
            .setWeight(options.share().weight())
            .setDemandBytes(demand.predictedBytes())
            .setDemandWindows(demand.windows())
            .setDemandWindowSeconds((double) demand.window().toMillis() / 1000)
            .setWorkingSetBytes(demand.workingSetBytes())
            .setReuseWorkingSetBytes(demand.reuseWorkingSetBytes())
            .setShareBytes(demand.shareBytes())
            .setUsedBytes(demand.usedBytes())
            .setCachedBytes(stats.cachedBytes())
            .setDirtyBytes(stats.dirtyBytes())
            .setRemoteDirtyBytes(info.remoteDirtyBytes())
            .setReadHitBytes(stats.readHitBytes())
            .setReadMissBytes(stats.readMissBytes())
            .setWrittenBytes(stats.writtenBytes())
            .setFlashWrittenBytes(stats.flashWrittenBytes())
            .setBackendReadBytes(stats.backendReadBytes())
            .setBackendWrittenBytes(stats.backendWrittenBytes())
            .setJournal(toWire(options.journal(), Disk.Journal.class))
            .setJournalsFound(stats.journal().found())
            .setJournalWrittenBytes(stats.journal().writtenBytes())
            .setJournalBackendWrittenBytes(stats.journal().backendWrittenBytes())
            .setJournalSavedFlashBytes(stats.journal().savedFlashBytes())
            .setReplicas(options.replicas())
            .addAllReplicaAgents(info.protection().agents())
            .setProtection(toWire(info.protection().state(), Disk.Protection.class))
            .setChecksumErrors(stats.checksumErrors());
    if (options.admitAfter() != DiskOptions.ADMIT_AUTO) {
      disk.setAdmitAfter(options.admitAfter());
    }
    if (options.journal() == JournalMode.DEVICE) {
      disk.setJournalDisk(JournalDevice.nameOf(disk.getName()));
    }
    if (info.problem() != null) {
      disk.setProblem(info.problem());
    }
    return disk;
  }

  static Migration migration(MigrationInfo info) {
    Migration.Builder migration =
        Migration.newBuilder()
            .setDisk(info.disk())
            .setSource(info.source())
            .setDestination(info.destination())
            .setStrategy(toWire(info.strategy(), Migration.Strategy.class))
            .setPhase(toWire(info.phase(), Migration.Phase.class))
            .setRateBytesPerSecond(info.rate())
            .setCopiedBytes(info.copiedBytes())
            .setOnDemandBytes(info.onDemandBytes())
            .setRemainingBytes(info.remainingBytes())
            .setRemoteDirtyBytes(info.remoteDirtyBytes())
            .setPauseSeconds(info.pauseNs() / 1e9)
            .setElapsedSeconds(info.elapsedNs() / 1e9);
    if (info.problem() != null) {
      migration.setProblem(info.problem());
    }
    return migration.build();
  }

  /** Maps an enum constant to its protobuf form, which has a prefix: RAW becomes FORMAT_RAW. */
  static <W extends Enum<W>> W toWire(Enum<?> constant, Class<W> wireType) {
    return Enum.valueOf(wireType, prefix(wireType) + constant.name());
  }

  private static <E extends Enum<E>> E fromWire(Enum<?> wire, Class<E> type) {
    for (E constant : type.getEnumConstants()) {
      if (wire.name().equals(prefix(wire.getDeclaringClass()) + constant.name())) {
        return constant;
      }
    }
    throw new IllegalArgumentException(
        "the %s is missing, or unknown to this agent. Give one that it supports."
            .formatted(wire.getDeclaringClass().getSimpleName().toLowerCase(Locale.ROOT)));
  }

  private static String prefix(Class<?> wireType) {
    return wireType.getSimpleName().toUpperCase(Locale.ROOT) + "_";
  }

  private static long notNegative(long value, String field) {
    if (value < 0) {
      throw new IllegalArgumentException(field + " is " + value + ". Give 0 or more.");
    }
    return value;
  }
}
