package io.flashfleet.migration.image;

import io.flashfleet.storage.file.Boot;

/**
 * What an agent must remember over a restart about who uses a disk.
 *
 * @param clientBoot the id of the boot in which an NBD client connected and has not left, or ""
 * @param hasVm whether libvirt's hook has listed a VM on the disk
 * @param handsBack whether the disk is to be released once nobody uses it
 * @param isHandedBack whether the image is closed, and free for the operator
 */
public record DiskUse(String clientBoot, boolean hasVm, boolean handsBack, boolean isHandedBack) {
  public static final DiskUse NONE = new DiskUse("", false, false, false);

  public DiskUse withClient(boolean isConnected) {
    return new DiskUse(isConnected ? Boot.id() : "", hasVm, handsBack, isHandedBack);
  }

  public DiskUse withVm() {
    return new DiskUse(clientBoot, true, true, isHandedBack);
  }

  public DiskUse handingBack() {
    return new DiskUse(clientBoot, hasVm, true, isHandedBack);
  }

  public DiskUse withHandedBack(boolean next) {
    return new DiskUse(clientBoot, hasVm, handsBack, next);
  }

  /** Whether a client that the hook does not list may be waiting to connect again. */
  public boolean mayHaveUnlistedClient() {
    return !hasVm && clientBoot.equals(Boot.id());
  }
}
