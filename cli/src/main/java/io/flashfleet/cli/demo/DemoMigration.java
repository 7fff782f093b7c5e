package io.flashfleet.cli.demo;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.nbd.NbdClient;
import io.flashfleet.v1.AdminGrpc.AdminBlockingStub;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.ExpectDiskRequest;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.MigrationSettings;
import java.io.IOException;

/** One guest's live migration, with the calls that libvirt and QEMU make, in their order. */
record DemoMigration(
    String name, DemoFleet.Volume volume, AdminBlockingStub source, AdminBlockingStub destination) {
  private static final int DIRTY_BLOCKS = 128;

  /** How the guest's reads went in one pass over its working set. */
  record Reads(double hitRatio, double medianMs, double p90Ms) {}

  /**
   * What was measured.
   *
   * @param firstWriteMs the guest's first write and flush on the destination, handover included
   */
  record Result(
      Reads firstTouch,
      Reads beforeMove,
      Reads afterMove,
      long dirtyBytesAtMove,
      double firstWriteMs,
      long verifiedBytes) {}

  Result run(Migration.Strategy strategy) throws IOException {
    Workload guest = new Workload();
    guest.install(volume.file());
    Reads firstTouch;
    Reads beforeMove;
    Reads afterMove;
    long dirtyBytes;
    long firstWriteNs;
    try (BlockDevice here = NbdClient.open(attach(), true)) {
      firstTouch = measure(guest, source, here);
      guest.read(here);
      beforeMove = measure(guest, source, here);
      try (BlockDevice there = NbdClient.open(expect(strategy), true)) {
        // While its memory is copied, the guest runs on.
        guest.read(here);
        guest.write(here, DIRTY_BLOCKS);
        guest.read(here);
        dirtyBytes = source.getDisk(request()).getDirtyBytes();

        long startNs = System.nanoTime();
        guest.write(there, 1);
        firstWriteNs = System.nanoTime() - startNs;
        afterMove = measure(guest, destination, there);
      }
    }
    source.releaseDisk(request());
    detach();
    guest.checkAll(volume.file());
    return new Result(
        firstTouch, beforeMove, afterMove, dirtyBytes, firstWriteNs / 1e6, guest.checkedBytes());
  }

  private DiskRequest request() {
    return DiskRequest.newBuilder().setName(name).build();
  }

  private String attach() {
    DiskSettings.Builder settings =
        DiskSettings.newBuilder()
            .setMode(Disk.Mode.MODE_WRITE_BACK)
            .setCleaning(Disk.Cleaning.CLEANING_OFF)
            .setAdmitAfter(0);
    return source
        .attachDisk(
            AttachDiskRequest.newBuilder()
                .setName(name)
                .setImage(volume.uri())
                .setFormat(Disk.Format.FORMAT_RAW)
                .setSettings(settings)
                .build())
        .getNbdUri();
  }

  private String expect(Migration.Strategy strategy) {
    MigrationSettings.Builder settings = MigrationSettings.newBuilder().setStrategy(strategy);
    return destination
        .expectDisk(ExpectDiskRequest.newBuilder().setName(name).setSettings(settings).build())
        .getNbdUri();
  }

  /** The agent may not yet have seen the client leave, and until then it refuses to detach. */
  private void detach() {
    while (destination.getDisk(request()).getClients() > 0) {
      Thread.yield();
    }
    destination
        .detachDisk(DetachDiskRequest.newBuilder().setName(name).build())
        .forEachRemaining(_ -> {});
  }

  private Reads measure(Workload guest, AdminBlockingStub agent, BlockDevice disk)
      throws IOException {
    long hitsBefore = agent.getDisk(request()).getReadHitBytes();
    long[] timesNs = guest.read(disk);
    long hits = agent.getDisk(request()).getReadHitBytes() - hitsBefore;
    return new Reads(
        (double) hits / Workload.WORKING_SET_BYTES,
        timesNs[timesNs.length / 2] / 1e6,
        timesNs[timesNs.length * 9 / 10] / 1e6);
  }
}
