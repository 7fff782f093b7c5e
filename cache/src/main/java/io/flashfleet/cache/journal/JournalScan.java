package io.flashfleet.cache.journal;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The journaled file systems and journal devices of a disk, as one search found them: on the whole
 * disk, in its partitions, and in LVM volumes on either.
 */
final class JournalScan {
  private static final int MAX_FINDS = 8;

  /** A file system with its own log, or with the name of a journal device. */
  record FileSystem(Volume volume, @Nullable Log log, @Nullable UUID deviceId) {}

  // Nothing changes once the search has returned.
  final List<FileSystem> fileSystems = new ArrayList<>();
  final List<Log> logs = new ArrayList<>();
  final Map<UUID, Log> devices = new HashMap<>();

  BlockRanges internalJournals = BlockRanges.EMPTY;

  /**
   * Searches a disk. A journal that has not moved since {@code before} keeps its map of logged
   * blocks.
   *
   * @param isCurrent whether nothing that the search has read has been written since
   */
  static JournalScan of(
      BoundedReader reader, long diskBytes, JournalScan before, BooleanSupplier isCurrent)
      throws IOException {
    Volume disk = Volume.wholeDisk(diskBytes);
    List<Volume> containers = new ArrayList<>(List.of(disk));
    containers.addAll(PartitionTables.read(reader, disk));
    JournalScan scan = new JournalScan();
    for (Volume container : containers) {
      scan.inspect(reader, container, before, isCurrent);
      for (Volume logical : Lvm.read(reader, container)) {
        scan.inspect(reader, logical, before, isCurrent);
      }
    }
    scan.internalJournals =
        BlockRanges.of(
            scan.logs.stream()
                .filter(log -> !scan.devices.containsValue(log))
                .flatMap(log -> log.area.pieces().stream())
                .toList());
    return scan;
  }

  private void inspect(
      BoundedReader reader, Volume volume, JournalScan before, BooleanSupplier isCurrent)
      throws IOException {
    Ext4 ext4 = fileSystems.size() + devices.size() < MAX_FINDS ? Ext4.read(reader, volume) : null;
    if (ext4 == null || !(ext4.isJournalDevice() || ext4.hasJournal())) {
      return;
    }
    boolean isDevice = ext4.isJournalDevice();
    if (!isDevice && ext4.isJournalExternal()) {
      fileSystems.add(new FileSystem(volume, null, ext4.journalDeviceId()));
      return;
    }
    Volume area = isDevice ? volume : ext4.internalJournal(reader);
    long offset = isDevice ? ext4.nextBlockOffset() : 0;
    ByteBuffer superblock = reader.read(area, offset, LogFormat.SUPERBLOCK_BYTES);
    LogFormat format = LogFormat.of(superblock.order(ByteOrder.BIG_ENDIAN));
    if (format == null || (isDevice && devices.containsKey(ext4.journalDeviceId()))) {
      return;
    }
    Log log =
        before.logs.stream()
            .filter(known -> known.area.pieces().equals(area.pieces()))
            .findFirst()
            .orElseGet(() -> new Log(area, offset, format));
    if (isCurrent.getAsBoolean()) {
      log.setFormat(format);
    }
    logs.add(log);
    if (isDevice) {
      devices.put(ext4.journalDeviceId(), log);
    } else {
      fileSystems.add(new FileSystem(volume, log, null));
    }
  }
}
