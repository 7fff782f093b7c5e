package io.flashfleet.cli.agent;

import io.flashfleet.agent.AgentConfig;
import io.flashfleet.cli.frame.ProgressBar;
import io.flashfleet.storage.nbd.NbdClient;
import io.flashfleet.v1.AdminGrpc.AdminBlockingStub;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.ReopenDiskRequest;
import io.flashfleet.v1.SetDiskOptionsRequest;
import io.grpc.StatusRuntimeException;
import java.io.Closeable;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/**
 * The agent behind {@code serve}. A file stays attached between runs, so the cache stays warm, and
 * dirty data that a crash left behind is found again.
 */
record SingleDisk(EmbeddedAgent agent, Disk disk, PrintWriter err) implements Closeable {

  static SingleDisk start(
      AgentConfig config, AttachDiskRequest request, ReopenDiskRequest choice, PrintWriter err)
      throws IOException {
    EmbeddedAgent agent = new EmbeddedAgent(config);
    try {
      return new SingleDisk(agent, attachOrResume(agent.admin(), request, choice, config), err);
    } catch (IOException | RuntimeException e) {
      try (agent) {
        throw e;
      }
    }
  }

  private static Disk attachOrResume(
      AdminBlockingStub admin,
      AttachDiskRequest request,
      ReopenDiskRequest choice,
      AgentConfig config)
      throws IOException {
    List<Disk> known = admin.listDisks(ListDisksRequest.getDefaultInstance()).getDisksList();
    if (known.isEmpty()) {
      return admin.attachDisk(request);
    }
    Disk disk = known.getFirst();
    boolean hasStopped = disk.getState() == Disk.State.STATE_FAILED;
    boolean isRenamed = !disk.getImage().equals(request.getImage());
    if ((!hasStopped && isRenamed && !isSameFile(disk.getImage(), request.getImage()))
        || disk.getFormat() != request.getFormat()) {
      throw new IOException(
          "%s serves %s, or serves it in another format. Give another --state-dir."
              .formatted(config.stateDirectory(), disk.getImage()));
    }
    try {
      ReopenDiskRequest.Builder reopen = choice.toBuilder().setName(disk.getName());
      if (isRenamed) {
        reopen.setImage(request.getImage());
      }
      if (hasStopped) {
        admin.reopenDisk(reopen.build());
      }
    } catch (StatusRuntimeException e) {
      throw new IOException(
          "%s. With `serve`, `disk reopen FLAG` is `serve IMAGE FLAG --state-dir %s`, and the image that it last had is %s. To start afresh, and lose any dirty data, delete that directory."
              .formatted(e.getStatus().getDescription(), config.stateDirectory(), disk.getImage()),
          e);
    }
    return set(admin, disk, request.getSettings());
  }

  private static boolean isSameFile(String one, String other) throws IOException {
    return Files.exists(Path.of(one))
        && Files.exists(Path.of(other))
        && Files.isSameFile(Path.of(one), Path.of(other));
  }

  private static Disk set(AdminBlockingStub admin, Disk disk, DiskSettings settings) {
    return admin.setDiskOptions(
        SetDiskOptionsRequest.newBuilder().setName(disk.getName()).setSettings(settings).build());
  }

  /** Drains the disk and stops. Write-back ends first, since a client may still be writing. */
  @Override
  public void close() throws IOException {
    try (agent) {
      AdminBlockingStub admin = agent.admin();
      DiskRequest request = DiskRequest.newBuilder().setName(disk.getName()).build();
      if (admin.getDisk(request).getMode() == Disk.Mode.MODE_WRITE_BACK) {
        set(admin, disk, DiskSettings.newBuilder().setMode(Disk.Mode.MODE_WRITE_THROUGH).build());
      }
      ProgressBar.followDrain(err, disk.getName(), admin.drainDisk(request));
      // Only a file shows whether others write it before the next run, so only a file stays cached.
      boolean isFile =
          !NbdClient.isUri(disk.getImage()) && Files.isRegularFile(Path.of(disk.getImage()));
      if (!isFile && admin.getDisk(request).getDirtyBytes() == 0) {
        // With nothing dirty, discard_dirty loses nothing, and only disconnects any client.
        DetachDiskRequest detach =
            DetachDiskRequest.newBuilder().setName(disk.getName()).setDiscardDirty(true).build();
        admin.detachDisk(detach).forEachRemaining(_ -> {});
      }
    }
  }
}
