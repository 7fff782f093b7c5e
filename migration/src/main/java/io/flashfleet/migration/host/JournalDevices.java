package io.flashfleet.migration.host;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.ShareLimits;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.nbd.NbdClient;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;

/**
 * Keeps a journal device with its disk. The device is a disk in its own right, in write-back mode
 * over a spill file and with cleaning off, so ownership, handover and recovery need know nothing of
 * it. The two change one after the other, and a command that was cut short can be repeated.
 */
record JournalDevices(Disks disks, ImageStore images, JournalDevices.Attacher attacher) {
  private static final long DEFAULT_BYTES = 128L << 20;

  private static final DiskOptions OPTIONS =
      DiskOptions.DEFAULTS
          .withMode(WriteMode.WRITE_BACK)
          .withCleaning(Cleaning.OFF)
          .withAdmitAfter(0)
          .withSequentialCutoffBytes(0)
          .withJournal(JournalMode.AUTO);

  /** Attaches one disk. */
  interface Attacher {
    void attach(DiskSpec spec, boolean discardDirty) throws IOException;
  }

  /** Attaches a disk and, if its options ask for one, its device; or neither. */
  void attach(DiskSpec spec, JournalDevice device, boolean discardDirty) throws IOException {
    refuseIfUnused(spec.options(), device);
    attacher.attach(spec, discardDirty);
    if (hasDevice(spec.options())) {
      try {
        attachDevice(spec, device, discardDirty);
      } catch (IOException e) {
        BestEffort.run(
            spec.name(), () -> disks.change(spec.name(), disk -> disk.attachment.detach(_ -> {})));
        throw e;
      }
    }
  }

  /** Attaches or detaches the device, as options that are about to be set require. */
  void prepareFor(String name, UnaryOperator<DiskOptions> change, JournalDevice device)
      throws IOException {
    DiskSpec spec = disks.named(name).ownership.owned().spec();
    DiskOptions options = change.apply(spec.options());
    refuseIfUnused(options, device);
    boolean isAskedFor = hasDevice(change.apply(spec.options().withJournal(JournalMode.OFF)));
    if (!hasDevice(options)) {
      changeDevice(name, disk -> disk.attachment.detach(_ -> {}));
    } else if (isAskedFor || !device.equals(JournalDevice.DEFAULTS)) {
      attachDevice(spec, device, false);
    }
  }

  /** Gives the device as many replicas as its disk. */
  void matchReplicas(String name) throws IOException {
    int replicas = disks.named(name).ownership.owned().options().replicas();
    changeDevice(
        name,
        device -> {
          if (device.ownership.stored().options().replicas() != replicas) {
            device.ownership.locked(
                () -> device.attachment.setOptions(now -> now.withReplicas(replicas)));
          }
        });
  }

  void drain(String name, LongConsumer remainingBytes) throws IOException {
    HostedDisk device = deviceOf(name);
    disks.change(name, disk -> disk.attachment.drain(plusDirty(device, remainingBytes)));
    changeDevice(name, disk -> disk.attachment.drain(remainingBytes));
  }

  /** Detaches the journal device before its disk, so that a failure leaves no device alone. */
  void detach(String name, boolean discardDirty, LongConsumer remainingBytes) throws IOException {
    if (discardDirty) {
      changeDevice(name, disk -> disk.attachment.discard());
      disks.change(name, disk -> disk.attachment.discard());
      return;
    }
    refuseIfDevice(name, "`disk set %s --journal off` detaches it");
    HostedDisk main = disks.named(name);
    main.attachment.refuseIfBusy();
    changeDevice(name, disk -> disk.attachment.detach(plusDirty(main, remainingBytes)));
    disks.change(name, disk -> disk.attachment.detach(remainingBytes));
  }

  /** Refuses to move a disk whose device could not follow, and returns those to move, in order. */
  List<String> toMove(String name) throws IOException {
    refuseIfDevice(name, "`disk move %s` moves both");
    HostedDisk device = deviceOf(name);
    if (device == null || !device.ownership.stored().isOwner()) {
      return List.of(name);
    }
    device.source.refuseIfInUse();
    return List.of(name, device.ownership.name());
  }

  /** Brings a disk here, and then the device that its options turn out to name. */
  void fetch(String name, Disks.Operation operation) throws IOException {
    disks.change(name, operation);
    HostedDisk main = disks.named(name);
    try {
      if (hasDevice(main.ownership.stored().options())) {
        disks.change(JournalDevice.nameOf(name), operation);
      }
    } catch (IOException e) {
      BestEffort.run(name, () -> main.ownership.locked(main.destination::withdraw));
      if (StorageException.kindOf(e) != Kind.NOT_FOUND) {
        throw e;
      }
      // Callers take "not found" to be about the disk itself.
      throw new StorageException(
          Kind.INVALID,
          "disk %s lacks its journal device (%s); on its owner, run `disk set %s --journal device`"
              .formatted(name, e.getMessage(), name),
          e);
    }
  }

  /** Changes a disk, and its device if that is here and the change applies to it. */
  void changeBoth(String name, Disks.Operation operation) throws IOException {
    HostedDisk device = deviceOf(name);
    disks.change(name, operation);
    try {
      if (device != null) {
        disks.change(device.ownership.name(), operation);
      }
    } catch (StorageException e) {
      // The device's move is the shorter one, and may be over.
      if (e.kind() != Kind.NOT_FOUND && e.kind() != Kind.INVALID) {
        throw e;
      }
    }
  }

  private void attachDevice(DiskSpec disk, JournalDevice device, boolean discardDirty)
      throws IOException {
    String name = JournalDevice.nameOf(disk.name());
    if (disks.named(name).ownership.peek() instanceof StoredDisk present && present.isOwner()) {
      refuseIfOther(present, disk, device);
      return;
    }
    String file = device.file() != null ? device.file() : fileBeside(disk);
    long wanted = device.sizeBytes() == 0 ? DEFAULT_BYTES : device.sizeBytes();
    long size = images.createRawIfMissing(file, wanted, disk);
    checkSize(file, size, device);
    // A minimum share is what keeps other disks from crowding the journal off flash.
    DiskOptions options = OPTIONS.withShare(new ShareLimits(size, 0, ShareLimits.NONE.weight()));
    options = options.withReplicas(disk.options().replicas());
    attacher.attach(new DiskSpec(name, file, ImageFormat.RAW, options), discardDirty);
  }

  private void refuseIfOther(StoredDisk present, DiskSpec disk, JournalDevice device)
      throws StorageException {
    String file = present.image();
    boolean isSame =
        device.file() != null
            ? device.file().equals(file)
            : deviceOf(disk.name()) != null || JournalDevice.fileBeside(disk.image()).equals(file);
    if (!isSame) {
      throw new StorageException(
          Kind.IN_USE,
          "the journal device would be disk %s, which already serves %s; detach that first"
              .formatted(present.spec().name(), file));
    }
    checkSize(file, present.sizeBytes(), device);
  }

  private static String fileBeside(DiskSpec disk) throws StorageException {
    if (NbdClient.isUri(disk.image()) || !Files.isRegularFile(Path.of(disk.image()))) {
      throw new StorageException(
          Kind.INVALID,
          "%s is not a file, so a journal device cannot spill beside it; give --journal-file"
              .formatted(disk.image()));
    }
    return JournalDevice.fileBeside(disk.image());
  }

  private static void checkSize(String file, long size, JournalDevice device)
      throws StorageException {
    if (device.sizeBytes() != 0 && device.sizeBytes() != size) {
      throw new StorageException(
          Kind.INVALID,
          "%s has %d bytes and may hold a journal; leave out --journal-size, or delete the file once no file system needs it"
              .formatted(file, size));
    }
  }

  private static void refuseIfUnused(DiskOptions options, JournalDevice device)
      throws StorageException {
    if (!hasDevice(options) && !device.equals(JournalDevice.DEFAULTS)) {
      throw new StorageException(
          Kind.INVALID,
          "--journal-file and --journal-size describe a device; add --journal device");
    }
  }

  void refuseIfDevice(String name, String remedy) throws StorageException {
    for (HostedDisk disk : disks.all()) {
      String other = disk.ownership.name();
      if (JournalDevice.nameOf(other).equals(name)
          && disk.ownership.state() instanceof OwnershipState.Owner
          && deviceOf(other) != null) {
        throw new StorageException(
            Kind.IN_USE,
            "disk %s is the journal device of disk %s; %s"
                .formatted(name, other, remedy.formatted(other)));
      }
    }
  }

  private void changeDevice(String name, Disks.Operation operation) throws IOException {
    if (deviceOf(name) instanceof HostedDisk device) {
      disks.change(device.ownership.name(), operation);
    }
  }

  /** The device, if the disk's record names one and this host has a record of that too. */
  private @Nullable HostedDisk deviceOf(String name) throws StorageException {
    StoredDisk disk = disks.named(name).ownership.peek();
    HostedDisk device = disks.find(JournalDevice.nameOf(name));
    OwnershipState state = device == null ? null : device.ownership.state();
    boolean isHere = state != null && !(state instanceof OwnershipState.Detached);
    return isHere && disk != null && hasDevice(disk.options()) ? device : null;
  }

  private static boolean hasDevice(DiskOptions options) {
    return options.journal() == JournalMode.DEVICE;
  }

  private static LongConsumer plusDirty(@Nullable HostedDisk other, LongConsumer remainingBytes) {
    CachedDisk cached = other == null ? null : other.served.export.cached();
    return bytes ->
        remainingBytes.accept(bytes + (cached == null ? 0 : cached.stats().dirtyBytes()));
  }
}
